site_name: sapit-fec
site_description: Forward error correction in Python, with a turbo receiver around any detector
site_dir: build/site
strict: true
use_directory_urls: false  # so that the pages also open as files

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false  # It comes from the network. Pygments colours the code instead.
  navigation_depth: 3

extra_css: [site/pygments.css, site/manual.css]
hooks: [docs/site/hooks.py]
exclude_docs: |
  site/*.py
  __pycache__/
not_in_nav: checkout/

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/site/docstrings.py]
            docstring_options:
              warn_missing_types: false
              warn_unknown_params: false
              returns_multiple_items: false
              returns_named_value: false
            docstring_section_style: list
            filters:
              - "!^_"
              - "^__call__$"
              # What is shown is promised, and these serve only the package's other parts.
              - "!^(option_settings|usable_options|fitting|columns|systematic_inner|to_inner|to_outer)$"
              - "!^(demap_natural|posterior_natural|checked|incident_power|weigh|estimate|finish)$"
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Tutorials:
      - first-curve.md
      - own-code.md
      - own-receiver.md
      - own-equalizer.md
  - Codes:
      - Specs and families: codes.md
      - decoders.md
      - Polar, Reed-Muller and CRC: polar-codes.md
      - Algebraic codes: algebraic-codes.md
      - Products and concatenation: concatenation.md
      - standards.md
      - matrix-files.md
      - plugins.md
  - Channels and detectors:
      - channels.md
      - The turbo loop: detectors.md
      - own-channel.md
  - Error rates:
      - Experiments: experiments.md
      - result-files.md
      - figures.md
      - cluster.md
  - The RIS link:
      - link.md
      - receivers.md
      - The EP receiver: ep-receiver.md
      - baselines.md
  - Analysis:
      - bounds.md
      - EXIT charts: exit-charts.md
      - Predicting a link: analysis.md
      - A measured detector: measured-detector.md
      - Designing codes: code-design.md
  - Measurements:
      - performance.md
      - reference-curves.md
      - paper.md
  - glossary.md
  - Python reference:
      - api/codes.md
      - api/channels.md
      - api/experiments.md
      - api/link.md
      - api/analysis.md
  - Project:
      - upgrading.md
      - development.md
