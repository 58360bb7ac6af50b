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
      - hospital.md
      - wrapping.md
      - scripts.md
      - app.md
  - Ask your question:
      - what-if.md
      - choosing.md
      - limits.md
      - search.md
      - standard.md
  - Understand the answer:
      - debugging.md
      - reports.md
      - checks.md
      - backlog.md
      - matching.md
      - agile.md
  - Run at scale:
      - store.md
      - trace.md
      - parallel.md
  - Use recorded output:
      - recorded-output.md
      - output-analysis.md
  - Reference:
      - reference.md
      - api.md
      - auto.md
      - procedures.md
      - contributing.md
  - Evidence:
      - savings.md
      - validation.md
      - papers.md
      - performance.md
