site_name: crcfast
strict: true
use_directory_urls: false  # so that site/index.html works without a server
hooks: [docs/hooks.py]
exclude_docs: |
  *.py
  __pycache__/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
theme:
  name: material
  font: false
  features: [content.code.copy]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_options: { warnings: false }  # types stand in the signatures
            docstring_section_style: list
            show_root_heading: true
            show_source: false
            show_bases: false
            inherited_members: true
            filters: ["!^_", "!^(block|entries|levels|table_columns)$"]  # for the package itself
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
nav:
  - index.md
  - coming-from.md
  - Fit:
      - tutorial.md
      - formulas.md
      - data.md
      - deconvolution.md
  - Check, decide and report:
      - diagnostics.md
      - decisions.md
      - tables.md
      - method.md
  - Evidence:
      - accuracy.md
      - performance.md
      - replication.md
  - Look up:
      - reference.md
      - api.md
      - CHANGELOG.md
  - Build on it:
      - backend.md
      - format.md
      - code.md
