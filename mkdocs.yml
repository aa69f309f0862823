site_name: ratesmith
theme:
  name: material
  font: false
validation:
  omitted_files: warn
  anchors: warn
exclude_docs: |
  *.py
  __pycache__/
markdown_extensions:
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            extensions: [docs/griffe_extension.py]
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            filters: ["!^_"]
nav:
  - index.md
  - tutorial.md
  - tutorial-rate-review.md
  - command.md
  - Methods:
      - choosing.md
      - methods/tariff-regressor.md
      - following.md
      - methods/maidrr.md
      - methods/guided-glm.md
      - methods/aglm.md
      - methods/iblm.md
      - methods/rule-ensemble.md
      - methods/stepwise.md
      - methods/glm.md
  - Fitting:
      - data.md
      - difficult-data.md
      - exposure.md
      - territories.md
      - black-boxes.md
      - scikit-learn.md
      - scaling.md
  - Reviewing and filing:
      - importing.md
      - rate-review.md
      - metrics.md
      - plots.md
      - report.md
      - editing.md
      - file-formats.md
      - sql.md
      - pmml.md
  - Reference:
      - api.md
      - guarantees.md
      - arguments.md
      - benchmarks.md
      - from-r.md
      - architecture.md
