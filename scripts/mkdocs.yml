site_name: foliations
docs_dir: ../docs
site_dir: ../outputs/site
use_directory_urls: false # so that the site opens from disk
theme:
  name: readthedocs
  highlightjs: false
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [../src]
          options:
            show_root_heading: true
            show_root_full_path: false
            docstring_style: numpy
            show_source: false
            show_bases: false
            inherited_members: true
            members_order: source
nav:
  - index.md
  - install.md
  - concepts.md
  - Examples: [example-hammer.md, example-shaker.md, example-shaw-pierre.md]
  - Using it:
      [own-data.md, formats.md, decays.md, shaker.md, response.md, forced.md, settings.md,
       outputs.md, sweeps.md]
  - Python: [python.md, reference.md, lightning.md]
  - How it works: [joint-fit.md, method.md, accuracy.md, speed.md, architecture.md]
extra_css: [tables.css]
