site_name: adaptive-rtr
theme:
  name: readthedocs
  highlightjs: false # it would be loaded from another site
  navigation_depth: 3
exclude_docs: /hooks/
hooks: [docs/hooks/outside_pages.py, docs/hooks/examples.py, docs/hooks/equations.py]
extra_css: [site.css]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
not_in_nav: /case_studies/
markdown_extensions:
  - md_in_html
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight: { noclasses: true, pygments_lang_class: true }
  - pymdownx.superfences
plugins:
  - search
  - markdown-exec: { languages: [python, sh] }
  - mkdocstrings:
      handlers:
        python:
          paths: [., models]
          options:
            docstring_style: numpy
            filters: ["!^_"]
            inherited_members: true
            merge_init_into_class: true
            preload_modules: [adaptive_rtr] # rtr_logit inherits members from it
            show_bases: false
            show_root_heading: true
            show_source: false
nav:
  - Home: README.md
  - Tutorials:
      - A panel survey: tutorial-survey.md
      - A noisy objective: tutorial-objective.md
      - A costly simulator: tutorial-simulator.md
      - Workers and a cluster: tutorial-cluster.md
  - "How-to guides: choice models":
      - mixed-logit.md
      - models.md
      - choice-model.md
      - analyses.md
      - files.md
      - conjoint.md
      - survey-exports.md
      - switching.md
  - "How-to guides: your functions":
      - objectives.md
      - constraints.md
      - simulators.md
      - likelihood.md
      - moments.md
      - black-box.md
      - minimize.md
      - parallel.md
  - Background:
      - logit-theory.md
      - method.md
      - logit-method.md
      - other-methods.md
      - benchmarks.md
  - Reference:
      - notation.md
      - reference.md
      - formats.md
      - bibliography.md
  - Development:
      - contributing.md
      - architecture.md
