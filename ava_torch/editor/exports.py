"""The files that the page can download. They are those of ``ava export`` and ``ava analyze``."""

import shutil
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ava_torch.core.errors import AvaError
from ava_torch.core.events import EVENT_KINDS
from ava_torch.corpus.jobs import Status, summary_of
from ava_torch.corpus.tables import TABLES, RunTable
from ava_torch.editor.document import Document
from ava_torch.io.analysis import write_analysis
from ava_torch.io.export import export_analysis
from ava_torch.io.kinds import ANALYSIS_SUFFIX
from ava_torch.io.options import EXPORT_FORMATS


class Export(NamedTuple):
    """An entry of the export menu. ``write`` makes a file from a name's stem, and returns it."""

    title: str
    about: str
    write: Callable[[Document, Path], Path]


def _analysis(document: Document, stem: Path) -> Path:
    write_analysis(path := Path(f"{stem}{ANALYSIS_SUFFIX}"), document.analysis)
    return path


def _table(table: RunTable, document: Document, stem: Path) -> Path:
    summary = summary_of(document.analysis, stem.name, "", Status.EDITED)
    table.write(path := Path(f"{stem}.{table.name}.csv"), [summary])
    return path


def _one_format(name: str, document: Document, stem: Path) -> Path:
    return export_analysis(document.analysis, stem, name)[0]


def _picture(document: Document, stem: Path) -> Path:
    from ava_torch.plot import plot_analysis

    plot_analysis(document.analysis, path := Path(f"{stem}.png"))
    return path


def _everything(document: Document, stem: Path) -> Path:
    files = [
        _analysis(document, stem),
        *(_table(table, document, stem) for table in TABLES),
        *export_analysis(document.analysis, stem, EXPORT_FORMATS),
    ]
    with zipfile.ZipFile(path := Path(f"{stem}.zip"), "w", zipfile.ZIP_DEFLATED) as archive:
        for file in files:
            archive.write(file, file.name)
    return path


def _recording(document: Document, stem: Path) -> Path:
    if document.recording is None:
        raise AvaError("this analysis has no recording.")
    return Path(shutil.copyfile(document.recording, stem.with_name(document.recording.name)))


_TABLE_TITLES = {kind.plural: f"{n.capitalize()} parameters" for n, kind in EVENT_KINDS.items()}
EXPORTS = {
    "analysis": Export("Analysis", "Everything, to open again or train on (JSON)", _analysis),
    **{
        table.name: Export(
            _TABLE_TITLES.get(table.name, f"Table of {table.name}"),
            "A row for each, for a spreadsheet (CSV)",
            partial(_table, table),
        )
        for table in TABLES
    },
    "curve": Export("Pitch curve", "Time and frequency (CSV)", partial(_one_format, "curve")),
    "audacity": Export("Labels for Audacity", "A label track", partial(_one_format, "audacity")),
    "textgrid": Export("Labels for Praat", "A TextGrid", partial(_one_format, "textgrid")),
    "svl": Export("Labels for Sonic Visualiser", "A region layer", partial(_one_format, "svl")),
    "picture": Export("Picture", "The curve and its events, for a paper (PNG)", _picture),
    "all": Export("All tables and labels", "Also JAMS and MATLAB (ZIP)", _everything),
    "recording": Export("Recording", "The audio as it was opened or recorded", _recording),
}
