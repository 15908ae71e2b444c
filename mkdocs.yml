site_name: pyomo-sd
strict: true
theme:
  name: readthedocs
  highlightjs: false # it would be fetched from the network
  navigation_depth: 2
use_directory_urls: false # so that the site can be read from disk
extra_css:
  - style.css
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
exclude_docs: |
  /drawing/
  /gallery/answers/
markdown_extensions:
  - md_in_html
  - pymdownx.highlight:
      pygments_lang_class: true
  - pymdownx.superfences
  - toc:
      permalink: true
  - pymdownx.snippets:
      base_path: !relative $config_dir
      check_paths: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            filters: public
            merge_init_into_class: true
            inherited_members: true
            show_bases: false
            show_source: false
            separate_signature: true
nav:
  - Home: index.md
  - Tutorials:
      - tutorials/first-decision.md
      - tutorials/reservoir.md
  - Gallery:
      - All the problems: gallery/index.md
      - gallery/bakery.md
      - gallery/supply-chain.md
      - gallery/energy-planning.md
      - gallery/unit-commitment.md
      - gallery/reservoir.md
      - gallery/portfolio.md
      - gallery/papers.md
  - How-to guides:
      - how-to/uncertainty.md
      - how-to/choose-a-method.md
      - how-to/evaluate.md
      - how-to/risk.md
      - how-to/more-stages.md
      - how-to/policies.md
      - how-to/reports.md
      - how-to/long-runs.md
      - how-to/from-mpi-sppy.md
      - how-to/troubleshooting.md
  - Explanation:
      - explanation/bounds.md
      - explanation/sampling.md
      - explanation/presolve.md
      - explanation/large-problems.md
      - explanation/sequential-bounding.md
      - explanation/sddp.md
      - explanation/performance.md
      - explanation/accuracy.md
      - explanation/architecture.md
  - Reference:
      - reference/options.md
      - reference/solution.md
      - reference/models.md
      - reference/mpi-sppy.md
      - reference/files.md
      - reference/command.md
      - reference/api.md
      - reference/glossary.md
