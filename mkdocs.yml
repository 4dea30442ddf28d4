site_name: ava-torch
site_description: Find, measure, learn and transfer vibrato and portamento, in PyTorch
use_directory_urls: false
exclude_docs: hooks.py
hooks: [docs/hooks.py]
theme:
  name: material
  font: false
  palette: {primary: blue grey}
  features: [content.code.copy, navigation.sections]
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions: [pymdownx.superfences, pymdownx.highlight]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_source: false
            show_root_toc_entry: false
            show_signature_annotations: true
            separate_signature: true
            show_if_no_docstring: true
            docstring_section_style: list
            heading_level: 2
nav:
  - Overview: index.md
  - Tutorials:
      - Where do players slide?: tutorials/study.md
      - The layers in your own model: tutorials/layers.md
      - Train a performer: tutorials/performer.md
      - An erhu's expression on a violin part: tutorials/erhu.md
  - Using it:
      - install.md
      - analyze.md
      - following.md
      - slides.md
      - slide-types.md
      - gestures.md
      - melody.md
      - editor.md
      - corpus.md
      - compare.md
      - transfer.md
      - styles.md
      - separation.md
      - midi.md
      - instruments.md
      - synthesis.md
      - ensemble.md
      - video.md
      - formats.md
      - remedies.md
      - glossary.md
  - How it works:
      - pitch.md
      - detector.md
      - performer.md
      - methods.md
      - layers.md
      - evaluation.md
      - reproductions.md
      - speed.md
      - architecture.md
