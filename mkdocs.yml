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
  - migrating.md
  - Building a search:
      [operators.md, how-it-works.md, ga.md, algorithms.md, running.md, accelerators.md, scaling.md]
  - Solving:
      [modelling.md, own-cost.md, searches.md, problems.md, routing.md, batches.md, cli.md]
  - Measurements: [performance.md, gpu-times.md, compilers.md, results.md, black-box.md, reproductions.md]
  - Reference: [api.md, glossary.md, Changelog: changelog.md, architecture.md, contributing.md]
