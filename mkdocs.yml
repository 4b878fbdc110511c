site_name: fvhyst
theme: readthedocs
nav:
  - index.md
  - diffusion.md
  - materials.md
  - tables.md
  - meshes.md
  - long-runs.md
  - pictures.md
  - assembly.md
  - play.md
  - two-phase.md
  - verification.md
  - formats.md
  - benchmarks.md
  - api.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options:
              warnings: false
            show_root_heading: true
            show_source: false
