# The manual as a site. `make docs` builds it. It opens from the disk, and loads nothing from the network.
site_name: bpbench
site_description: Fair benchmarks for cuffless blood-pressure estimation from PPG
site_dir: build/manual
use_directory_urls: false
strict: true
exclude_docs: |
  /hooks/

validation:
  absolute_links: warn
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn

# Each line is a pattern. A page goes to the first that it matches, so a new page needs no line here.
nav:
  - index.md
  - Start:
      - Overview: project/readme.md
      - tutorial.md
      - review.md
      - comparing.md
      - glossary.md
  - Your method:
      - python.md
      - method-files.md
      - estimators.md
      - networks.md
      - encoders.md
      - plugins.md
      - signal.md
      - predicting.md
  - Data:
      - datasets.md
      - datasets/*
      - arrays.md
      - studies.md
      - studies/*
      - simulation.md
      - explain.md
  - Splits and scores:
      - protocols.md
      - metrics.md
      - statistics.md
      - limits.md
  - Papers and boards:
      - papers.md
      - papers/*
      - project/leaderboards/*
      - publishing.md
  - Large runs:
      - running.md
      - performance.md
  - Reference:
      - reference/commands.md
      - reference/python.md
      - reference/*
  - The project:
      - project/contributing.md
      - architecture.md
      - project/*
  - More:
      - "*"

theme:
  name: material
  font: false
  icon:
    logo: material/heart-pulse
  features:
    - content.code.copy
    - navigation.footer
    - search.highlight
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      primary: blue grey
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      primary: blue grey

extra:
  generator: false
  polyfills:
    - assets/offline-search.js  # written by docs/hooks/offline_search.py
extra_css:
  - assets/manual.css

markdown_extensions:
  - attr_list
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # as GitHub does

hooks:
  - docs/hooks/site_pages.py
  - docs/hooks/reference.py
  - docs/hooks/github_markdown.py
  - docs/hooks/offline_search.py

plugins:
  - search:
      separator: '[\s\-,:!=\[\]()"`/]+|\.(?!\d)'
  - mkdocstrings:
      handlers:
        python:
          paths: [benchmark]
          options:
            docstring_style: numpy
            docstring_options:
              warnings: false  # numpydoc lets several parameters share one entry, and lets it have no type
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
