# The manual as a site: run scripts/docs. The pages are written for GitHub, and the hooks adapt them.
site_name: irs-link
use_directory_urls: false
hooks: [docs/site/hooks.py]
watch: [README.md]
exclude_docs: |
  *.py
  __pycache__/
extra_css: [site/style.css, site/code.css]
theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 2

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
not_in_nav: /source/

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            show_labels: false
            show_attribute_values: false
            show_if_no_docstring: true
            inherited_members: true
            merge_init_into_class: true
            members_order: source
            filters: ["!^_", "!^model_config$"]
            docstring_section_style: list
            docstring_options: {warn_missing_types: false}

nav:
  - index.md
  - Start here:
      - first-simulation.md
      - first-study.md
      - lab-guide.md
      - recipes.md
      - python.md
      - terms.md
  - Reference:
      - configuration.md
      - channels.md
      - channel-files.md
      - studies.md
      - own-algorithms.md
      - steering.md
      - monitor.md
      - payloads.md
      - experiments.md
      - recordings.md
      - architecture.md
      - wire-format.md
      - api.md
  - Methods and results:
      - algorithms.md
      - reproduction.md
      - enhanced.md
      - slow-surfaces.md
      - coding.md
      - ldpc.md
      - waveform.md
      - ofdm.md
      - ofdm-stages.md
      - envelope.md
      - performance.md
