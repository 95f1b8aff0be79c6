site_name: tiltec_sk
site_description: Family-wise corrected p-value maps for Bubbles experiments and lesion mapping

theme:
  name: mkdocs
  highlightjs: false # it would load from the network
  navigation_depth: 3

hooks: [docs/gallery.py]
exclude_docs: |
  gallery.py
  __pycache__/
not_in_nav: /gallery/*

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Getting started:
      - start-bubbles.md
      - start-lesions.md
      - real-study.md
      - choosing.md
      - migrating.md
      - glossary.md
  - Gallery: gallery.md
  - Using it:
      - bubbles-studies.md
      - lesion-studies.md
      - regions-and-connections.md
      - fine-mapping.md
      - disconnection.md
      - comparing.md
      - moderators-and-visits.md
      - inputs.md
      - reading-files.md
      - results.md
      - checks.md
      - command-line.md
      - simulation.md
      - troubleshooting.md
  - How it works:
      - method.md
      - validation.md
      - performance.md
      - theory.md
      - architecture.md
  - Reference:
      - api.md
      - changelog.md
      - contributing.md
