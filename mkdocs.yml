site_name: wdsenv
site_description: Gymnasium environments and solvers for designing and operating water networks
site_dir: build/site
use_directory_urls: false  # so that the site opens from a folder, without a server
strict: true
exclude_docs: "*.py"

validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn

theme:
  name: material
  font: false
  icon:
    logo: material/water-pump
  palette:
    primary: blue
  features: [content.code.copy, navigation.footer, navigation.sections]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            docstring_section_style: list
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_source: false

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

nav:
  - Home: index.md
  - Gallery: gallery.md
  - Tutorials:
      - tutorials/compare-optimisers.md
      - tutorials/design-my-network.md
      - tutorials/train-a-controller.md
  - Guides:
      - your-network.md
      - checks.md
      - operation.md
      - environments.md
      - agents.md
      - memetic.md
      - learning.md
      - control.md
      - experiments.md
  - Reference:
      - problem-file.md
      - files.md
      - benchmarks.md
      - api.md
      - glossary.md
  - Results:
      - leaderboard.md
      - papers.md
      - performance.md
  - Development:
      - architecture.md
