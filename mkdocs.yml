site_name: fvhyst
theme: readthedocs
nav:
  - Overview: index.md
  - tutorial.md
  - gallery.md
  - Guides:
      - diffusion.md
      - devices.md
      - flow.md
      - materials.md
      - laws.md
      - tables.md
      - fitting.md
      - meshes.md
      - choosing-a-mesh.md
      - long-runs.md
      - pictures.md
      - parallel.md
      - assembly.md
      - analysis.md
      - play.md
      - two-phase.md
  - Reference:
      - verification.md
      - benchmarks.md
      - formats.md
      - upgrading.md
      - api.md
      - contributing.md
exclude_docs: "*.py"
validation:
  anchors: warn
  omitted_files: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options:
              warnings: false
            filters: public  # what `__all__` lists
            show_root_heading: true
            show_source: false
