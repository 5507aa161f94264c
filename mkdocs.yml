site_name: Spokewise
site_dir: build/manual
strict: true
use_directory_urls: false # so that the pages also open from a folder
exclude_docs: "*.py"

theme:
  name: material
  font: false
  features: [navigation.tabs, navigation.sections, navigation.footer, search.highlight]

plugins: [search]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Start:
      - index.md
      - install.md
  - Planners:
      - planners/first-study.md
      - Questions:
          - planners/baseline.md
          - planners/moves.md
          - planners/hub-count.md
          - planners/alternatives.md
          - planners/capacity.md
          - planners/promise.md
          - planners/routes.md
          - planners/coverage.md
          - planners/profit.md
          - planners/what-ifs.md
          - planners/uncertain-demand.md
          - planners/failures.md
          - planners/sharing.md
  - Researchers:
      - researchers/papers.md
      - reproduce.md
      - researchers/own-model.md
      - researchers/comparing.md
      - researchers/out-of-sample.md
      - researchers/clusters.md
      - Models:
          - models/hub-median.md
          - models/reliable-hub-median.md
          - models/balanced-hub.md
          - models/hub-covering.md
          - models/profit-network.md
          - models/profit-capacitated.md
          - models/risk-hub.md
          - models/two-stage.md
      - Methods:
          - benders.md
          - lagrangian.md
          - dual-decomposition.md
  - Plugin authors:
      - plugin-authors/tutorial.md
      - plugin-authors/testing.md
      - Models and features:
          - plugin-authors/model.md
          - plugin-authors/negative-data.md
          - plugin-authors/side-constraint.md
          - plugin-authors/feature.md
          - plugin-authors/hub-kit.md
      - Methods and formats:
          - plugin-authors/cuts.md
          - plugin-authors/decomposer.md
          - plugin-authors/handler.md
          - plugin-authors/objectives.md
          - plugin-authors/formats.md
  - Reference:
      - recipes.md
      - data.md
      - commands.md
      - python.md
      - results.md
      - reports.md
      - precision.md
      - uncertainty.md
      - saa.md
      - budget.md
      - objectives.md
      - Plugins and public names: reference.md
      - combinations.md
      - benchmarks.md
  - glossary.md
  - architecture.md
