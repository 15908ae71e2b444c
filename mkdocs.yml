site_name: pyomo-sd
strict: true
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            filters: ["!^_"]
            inherited_members: true
            show_bases: false
            show_source: false
nav:
  - index.md
  - Start:
      - tutorial.md
      - reservoir.md
      - choosing.md
      - bounds.md
      - scenario-creators.md
  - Models:
      - modelling.md
      - constructs.md
      - multistage.md
      - risk.md
      - large-problems.md
      - integer-recourse.md
      - smps.md
      - stochoptformat.md
  - Answers:
      - evaluating.md
      - simulating.md
      - comparing.md
      - reports.md
      - long-runs.md
  - Methods:
      - methods.md
      - bounding.md
      - sddp.md
      - mpi-sppy.md
  - Reference:
      - solving.md
      - command.md
      - api.md
      - formats.md
      - limits.md
      - troubleshooting.md
  - Measurements:
      - performance.md
      - benchmarks.md
  - Maintaining:
      - architecture.md
      - development.md
