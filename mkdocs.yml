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
  - Using it: [tutorial.md, commands.md, files.md, affinities.md, scaling.md, benchmarking.md, evidence.md, measures.md]
  - Python: [python.md, encoders.md, api.md]
  - Models: [noah.md, noah-plus.md, baselines.md]
  - Results: [reproduction.md, performance.md]
  - development.md
