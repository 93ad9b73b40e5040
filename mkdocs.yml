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
  - tutorial.md
  - formulas.md
  - decisions.md
  - unbalanced.md
  - growth.md
  - data.md
  - method.md
  - diagnostics.md
  - replication.md
  - accuracy.md
  - performance.md
  - reference.md
  - api.md
  - backend.md
  - format.md
  - code.md
  - CHANGELOG.md
