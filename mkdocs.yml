site_name: jaxparafac
site_description: Constrained three-way and n-way analysis on JAX
use_directory_urls: false  # So that the pages also open as files.
exclude_docs: |
  site/*.py
  __pycache__/
hooks: [docs/site/pages.py]
watch: [README.md, CONTRIBUTING.md, jaxparafac, notebooks]
extra_css: [site/style.css]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # It would fetch them from the web.
  icon: {logo: material/cube-outline}
  features: [content.code.copy, navigation.footer, navigation.sections]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default, primary: indigo}
    - {media: "(prefers-color-scheme: dark)", scheme: slate, primary: indigo}

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/site/signatures.py]
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
              warn_missing_types: false
            docstring_section_style: list
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            line_length: 80
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Home: index.md
  - getting-started.md
  - Tutorials:
      - tutorials/test-scores.md
      - tutorials/situations.md
      - tutorials/fluorescence.md
      - tutorials/chromatography.md
      - tutorials/simulation.md
  - Manual:
      - files.md
      - models.md
      - losses.md
      - results.md
      - solution.md
      - new-samples.md
      - advice.md
      - saving.md
      - gradients.md
      - studies.md
      - extending.md
      - migrating.md
  - Notebooks:
      - notebooks/1-serology.md
      - notebooks/2-uniqueness-simulation.md
      - notebooks/3-learning-through-a-fit.md
      - notebooks/4-dedicom-and-parafac2.md
  - Reference:
      - Overview: api.md
      - reference/fitting.md
      - reference/new-samples.md
      - reference/models.md
      - reference/constraints.md
      - reference/procedures.md
      - reference/data.md
      - reference/eem.md
      - reference/errors.md
      - reference/extending.md
      - bibliography.md
  - About:
      - accuracy.md
      - speed.md
      - cache.md
      - architecture.md
      - contributing.md
