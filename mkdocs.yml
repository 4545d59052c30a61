site_name: robustdsl
site_description: Multistage robust optimisation with integer recourse, for Pyomo

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer]

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Guides:
      - Stages: stages.md
      - Uncertainty sets: sets.md
      - Maxima, convex costs and disjunctions: expressions.md
      - States and policy classes: policies.md
      - Objectives from data: risk.md
      - Operating a policy: operating.md
      - A rolling horizon: rolling.md
      - Transformations in scripts: transformations.md
      - An infeasible model: infeasible.md
      - A slow model: slow.md
      - The command line and examples: command-line.md
      - The 118-bus example: uc118.md
  - Background:
      - What a result proves: method.md
      - How the solver works: algorithm.md
      - Value functions: value-functions.md
      - Performance: performance.md
      - The paper's results: paper.md
      - When to use something else: alternatives.md
      - Architecture: architecture.md
  - Reference:
      - Python interface: reference.md
      - The policy file: policy-file.md

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            filters: ["!^_"]
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false
