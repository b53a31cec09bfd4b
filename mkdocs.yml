site_name: noah_jax
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options: { show_root_heading: true, show_source: false, docstring_options: { warnings: false } }
markdown_extensions: [tables, fenced_code]
nav:
  - index.md
  - tutorial.md
  - Guides:
      - guides/own-files.md
      - guides/report.md
      - guides/choosing-a-model.md
      - guides/scaling.md
      - guides/simulating.md
      - guides/completing.md
      - guides/null-model.md
      - guides/privacy.md
      - guides/large-data.md
      - guides/jax.md
      - guides/own-affinity.md
  - Reference:
      - reference/commands.md
      - reference/files.md
      - python.md
      - reference/api.md
      - reference/noah.md
      - reference/noah-plus.md
      - reference/maxent.md
      - reference/affinities.md
      - reference/baselines.md
      - reference/measures.md
      - reference/effects.md
      - reference/scaling.md
      - reference/timelines.md
  - Results:
      - results/fidelity.md
      - results/reproduction.md
      - results/privacy.md
      - results/performance.md
  - development.md
