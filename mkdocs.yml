site_name: seqsel
site_description: Pick the best SimPy design with a stated probability.
strict: true
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            members_order: source
nav:
  - Start:
      - index.md
      - agile.md
  - How to:
      - wrapping.md
      - scripts.md
      - limits.md
      - what-if.md
      - search.md
      - choosing.md
      - matching.md
      - debugging.md
      - trace.md
      - parallel.md
      - standard.md
      - recorded-output.md
      - output-analysis.md
  - Reference:
      - reference.md
      - api.md
      - auto.md
      - backlog.md
      - procedures.md
      - contributing.md
  - Evidence:
      - validation.md
      - papers.md
      - performance.md
