site_name: morkit
site_dir: build/site
strict: true
use_directory_urls: false
exclude_docs: |
  /generators/
  /generate.py
  __pycache__/
  *.egg-info/
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
hooks: [docs/generators/site.py]
markdown_extensions:
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            filters: ["!^_"]
            merge_init_into_class: true
            members_order: alphabetical
            separate_signature: true
            show_signature_annotations: true
            show_source: false
            show_root_toc_entry: false
            heading_level: 2
nav:
  - index.md
  - Tutorials:
      - tutorials/control.md
      - tutorials/channel.md
      - tutorials/structure.md
      - tutorials/netlist.md
      - coming-from.md
  - Guides:
      - choosing.md
      - guarantees.md
      - certificates.md
      - networks.md
      - structures.md
      - circuits.md
      - large-models.md
      - parametric.md
      - inductor.md
      - controllers.md
  - Reference:
      - command-line.md
      - settings.md
      - files.md
      - api.md
      - names.md
      - reference.md
      - glossary.md
      - bibliography.md
  - Measurements:
      - performance.md
      - papers.md
      - limits.md
  - Development:
      - plugins.md
      - architecture.md
      - contributing.md
