site_name: socsurrogate
site_description: Self-optimizing control structures from a steady-state plant model or its samples
use_directory_urls: false  # so that the built manual also opens from a folder

theme:
  name: readthedocs
  highlightjs: false  # it would come from a CDN
  navigation_depth: 2

extra_css:
  - api/reference.css

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - attr_list
  - tables
  - pymdownx.highlight:
      noclasses: true
      pygments_lang_class: true
  - pymdownx.superfences
  - toc:
      permalink: "#"

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false
            filters: ["!^_"]
            heading_level: 2
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_toc_entry: false
            show_source: false

nav:
  - Start:
      - Overview: index.md
      - tutorial.md
      - glossary.md
  - Find what to control:
      - study.md
      - design.md
      - ranking.md
      - command.md
  - Bring your model or data:
      - simulators.md
      - equation_models.md
      - running.md
      - files.md
      - plant_data.md
      - metacontrol.md
      - plants.md
  - Check the answer:
      - trust.md
      - checks.md
      - validation.md
  - Put it into service:
      - control.md
      - report.md
  - Work from matrices:
      - selection.md
      - matrix_design.md
  - Method notes:
      - theory.md
      - optimizer.md
      - kriging.md
      - derivatives.md
      - designs.md
  - Benchmarks:
      - Overview: benchmarks/index.md
      - benchmarks/studies.md
      - benchmarks/simulator_faults.md
      - benchmarks/tables.md
      - benchmarks/exact_derivatives.md
      - benchmarks/subset_search.md
      - benchmarks/plantwide.md
      - benchmarks/optimizer.md
      - benchmarks/kriging_fit.md
      - benchmarks/runner.md
      - benchmarks/validation.md
      - benchmarks/range_model.md
      - benchmarks/design.md
      - benchmarks/atropine.md
      - benchmarks/tennessee_eastman.md
      - benchmarks/data_based.md
      - benchmarks/closed_loop.md
      - benchmarks/reading.md
      - benchmarks/historian.md
  - Contributing:
      - architecture.md
  - API reference:
      - Overview: api/index.md
      - study: api/study.md
      - soc: api/soc.md
      - kriging: api/kriging.md
      - derivatives: api/derivatives.md
      - surropt: api/surropt.md
      - doe: api/doe.md
      - simulators: api/simulators.md
      - plants: api/plants.md
      - control: api/control.md
      - io: api/io.md
      - report: api/report.md
      - cli: api/cli.md
