site_name: fvhyst
theme:
  name: readthedocs
  highlightjs: false  # it would come from the network; codehilite colours the code instead
  navigation_depth: 2
extra_css: [manual.css]
hooks: [docs/mathml.py]
markdown_extensions:
  - codehilite: {guess_lang: false, noclasses: true}
nav:
  - Overview: index.md
  - Tutorial:
      - tutorial.md
      - gallery.md
  - Guides:
      - diffusion.md
      - materials.md
      - laws.md
      - meshes.md
      - choosing-a-mesh.md
      - devices.md
      - coupling.md
      - flow.md
      - tables.md
      - fitting.md
      - long-runs.md
      - pictures.md
      - parallel.md
      - assembly.md
      - analysis.md
      - play.md
      - two-phase.md
  - Theory:
      - model.md
      - finite-volumes.md
      - time-steps.md
      - flow-theory.md
      - glossary.md
  - Reference:
      - limits.md
      - experiments.md
      - verification.md
      - benchmarks.md
      - mesh-files.md
      - data-files.md
      - formats.md
      - refusals.md
      - command-line.md
      - upgrading.md
      - api.md
      - contributing.md
exclude_docs: |
  *.py
  __pycache__/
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
