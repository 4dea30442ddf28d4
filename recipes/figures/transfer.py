"""Draw docs/images/transfer.png, the picture that ``ava demo`` writes."""

import shutil
import tempfile
from pathlib import Path

from ava_torch.demo.recordings import render_melody

PICTURE = Path(__file__).resolve().parents[2] / "docs" / "images" / "transfer.png"


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        render_melody(Path(folder))
        PICTURE.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(Path(folder, "transfer.png"), PICTURE)
    print(f"Wrote {PICTURE}")


if __name__ == "__main__":
    main()
