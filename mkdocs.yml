site_name: jaxperm
theme: readthedocs
hooks: [docs/hooks.py]
exclude_docs: "*.py"
validation:
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options: {show_root_heading: true, show_source: false, heading_level: 2}
nav:
  - Start: index.md
  - tutorials.md
  - modelling.md
  - own-cost.md
  - batches.md
  - operators.md
  - how-it-works.md
  - ga.md
  - problems.md
  - routing.md
  - cli.md
  - scaling.md
  - accelerators.md
  - performance.md
  - results.md
  - reproductions.md
  - migrating.md
  - Changelog: changelog.md
  - glossary.md
  - api.md
  - architecture.md
  - contributing.md
