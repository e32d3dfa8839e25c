# From the top of the repository: mkdocs build --strict -f docs/site/mkdocs.yml
site_name: dg_volterra
site_description: Waves in materials with memory, by an hp discontinuous Galerkin method on FEniCSx
docs_dir: ..
site_dir: ../../output/site
# So that the site can be read from the disk, with no server.
use_directory_urls: false
exclude_docs: |
  /site/*
  !/site/style.css

nav:
  - Home: index.md
  - Manual:
      - Installing: install.md
      - Tutorial: tutorial.md
      - Solving: solving.md
      - Meshes: meshes.md
      - Layers and grids: models.md
      - Kernels: kernels.md
      - Material files: materials.md
      - Solids and fluids: solids.md
      - Boundaries: boundaries.md
      - Sources and receivers: sources.md
      - Output: output.md
      - Restart: restart.md
      - Stopping: stopping.md
      - Clusters: cluster.md
      - Many shots: shots.md
      - From traces to a model: inversion.md
      - Errors and convergence: analysis.md
      - Performance: performance.md
  - Theory:
      - Overview: method.md
      - Space: theory/space.md
      - The default flux: theory/flux.md
      - The paper's scheme: theory/midpoint.md
      - The second difference: theory/second-difference.md
      - Local steps: theory/local-steps.md
      - The start: theory/start.md
      - The weights: theory/weights.md
      - Speeds and Q: theory/attenuation.md
      - Fitting a grid: theory/grids.md
      - The PML: theory/pml.md
      - Records: theory/records.md
      - Gradients: theory/gradients.md
      - Choosing degrees: theory/resolution.md
      - The paper's results: paper.md
  - Gallery: gallery.md
  - Reference: reference.md
  - Contributing: contributing.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # The theme's own would be fetched from the network.
  features: [navigation.tabs, navigation.footer, content.code.copy]
  palette:
    primary: blue grey

extra_css: [site/style.css]
hooks: [hooks.py]

markdown_extensions:
  - admonition
  - tables
  - toc: { permalink: true, toc_depth: 3 }
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true, inline_syntax: [dollar], block_syntax: [dollar] }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [../..]
          options:
            # The source is read and not imported, so the site builds without DOLFINx.
            allow_inspection: false
            docstring_style: google
            docstring_section_style: list
            extensions: [docstrings.py]
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
