site_name: causaldsl
site_dir: build/site
strict: true
use_directory_urls: false
hooks: [docs/site_hooks.py]
exclude_docs: "*.py"
# The tables of each paper are reached from validation.md.
not_in_nav: /validation/*.md
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
markdown_extensions: [tables, pymdownx.superfences, pymdownx.highlight]
validation:
  omitted_files: warn
  anchors: warn
nav:
  - Home: index.md
  - A first study: tutorial.md
  - phrasebook.md
  - Trials:
      - trial.md
      - cluster-trial.md
      - crossover.md
      - several-outcomes.md
      - time-to-event.md
      - recurrent-events.md
      - sequential-trial.md
      - visits.md
      - imputation.md
      - whole-study.md
      - people.md
      - field-experiment.md
  - Observational studies:
      - observational.md
      - target-trial.md
      - panels.md
      - mediation.md
      - survey.md
  - Methods:
      - estimands.md
      - methods.md
      - protocol-analyses.md
      - correlated.md
      - hypotheses.md
      - looks.md
      - trial-tests.md
      - small-samples.md
      - learners.md
      - combinations.md
  - Using it:
      - language.md
      - commands.md
      - data.md
      - results.md
      - documents.md
      - simulation.md
      - preregistration.md
      - python.md
      - r.md
      - editors.md
      - parallel.md
      - upgrading.md
  - Extending it:
      - plugins.md
      - own-learners.md
      - learner-protocols.md
      - own-methods.md
      - own-procedures.md
      - architecture.md
  - Evidence:
      - coverage.md
      - performance.md
      - learners-compared.md
      - validation.md
