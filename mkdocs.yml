site_name: causaldsl
site_dir: build/site
strict: true
use_directory_urls: false
hooks: [docs/site_hooks.py]
exclude_docs: "*.py"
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
  - Kinds of study:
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
      - observational.md
      - target-trial.md
      - field-experiment.md
      - panels.md
      - mediation.md
      - survey.md
  - Reference:
      - language.md
      - commands.md
      - estimands.md
      - methods.md
      - protocol-analyses.md
      - correlated.md
      - hypotheses.md
      - looks.md
      - trial-tests.md
      - combinations.md
      - small-samples.md
      - learners.md
      - data.md
      - results.md
      - documents.md
      - simulation.md
      - preregistration.md
      - editors.md
      - python.md
      - r.md
      - parallel.md
      - plugins.md
      - own-learners.md
      - learner-protocols.md
      - own-methods.md
      - own-procedures.md
      - upgrading.md
  - Evidence:
      - coverage.md
      - validation.md
      - validation/kennedy.md
      - validation/boileau.md
      - validation/wei.md
      - validation/zhang.md
      - validation/rosenblum.md
      - learners-compared.md
      - performance.md
  - architecture.md
