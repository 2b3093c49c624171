site_name: cacc
site_dir: build/site
strict: true
use_directory_urls: false  # so that it opens from a disk
theme: {name: readthedocs, highlightjs: false}
hooks: [docs/hooks.py]
exclude_docs: |
  *.py
  __pycache__/
validation: {omitted_files: warn, anchors: warn, unrecognized_links: warn}
nav:
  - index.md
  - Tutorials: [tutorials/engineer.md, tutorials/researcher.md]
  - Guides for a vehicle:
      [data.md, identify.md, highway.md, safety.md, own-law.md, platoons.md, fuel.md, checks.md, outside.md, embedded.md, deployment.md]
  - Guides for research:
      - training.md
      - evaluation.md
      - python.md
      - sweeps.md
      - algorithms.md
      - own-task.md
      - Tasks:
          [tasks.md, tasks/platoon.md, tasks/delay.md, tasks/traction.md, tasks/path.md, tasks/track.md, tasks/torcs.md]
  - Reference: [settings.md, Python API: api.md, requirements.md, glossary.md]
  - Results: [results.md, results/vehicles.md, results/papers.md, results/outside.md, speed.md]
  - architecture.md
