site_name: battery-backtest
site_description: A causal backtester for batteries in European electricity markets
strict: true
validation: { omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn }
hooks: [docs/tools/site_hooks.py]
exclude_docs: |
  tools/
  guides/*.py
  __pycache__/

theme:
  name: material
  font: false # Web fonts would need the network.
  icon: { logo: material/battery-charging-high }
  features: [content.code.copy, navigation.footer, navigation.indexes, navigation.tabs, search.highlight]
  palette:
    - { media: "(prefers-color-scheme: light)", scheme: default, primary: indigo }
    - { media: "(prefers-color-scheme: dark)", scheme: slate, primary: indigo }
plugins:
  - search: { separator: '[\s\-,:!=\[\]()"`/.]+' }
  - offline
extra:
  polyfills: [assets/iframe-worker.js] # The hooks write it.
extra_css: [site.css]
markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

nav:
  - Home: index.md
  - Guides:
      - guides/value-a-project.md
      - guides/test-a-strategy.md
      - guides/compare-a-forecaster.md
      - guides/bring-your-data.md
  - Concepts:
      - concepts/how-it-works.md
      - concepts/limits.md
      - concepts/data.md
      - concepts/markets.md
      - concepts/reserves.md
      - concepts/price-impact.md
      - concepts/order-book.md
      - concepts/battery.md
      - concepts/project.md
      - concepts/sites.md
      - concepts/trading.md
      - concepts/forecasting.md
      - concepts/reports.md
      - concepts/validation.md
      - concepts/studies.md
      - concepts/investment.md
  - Published systems:
      - papers/index.md
      - papers/pv-plant.md
      - papers/feeder.md
      - papers/homes.md
      - papers/stacking.md
  - Results: [reports/README.md] # The hooks add each result.
  - Reference:
      - reference/commands.md
      - reference/scenario.md
      - reference/api.md
      - reference/glossary.md
      - Files:
          - reference/series.md
          - reference/fetching.md
          - reference/importing.md
          - reference/order-files.md
          - reference/results.md
      - Rules:
          - reference/rules.md
          - reference/zones.md
      - Your own code:
          - reference/own-strategy.md
          - reference/own-forecaster.md
          - reference/own-controller.md
          - reference/own-market.md
          - reference/planner.md
      - The package:
          - reference/speed.md
          - reference/upgrading.md
          - reference/new-names.md
          - reference/architecture.md
