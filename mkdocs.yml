site_name: meta-bench
site_description: Multi-agent benchmarks in which the other agents learn while you play.
strict: true
hooks: [docs/site_hooks.py]
exclude_docs: |
  site_hooks.py
  __pycache__/
not_in_nav: /benchmarks/
watch: [README.md, packages]

nav:
  - Home: index.md
  - The benchmark:
      - benchmark-your-algorithm.md
      - league.md
      - sparring.md
      - arena.md
      - environments.md
      - peers.md
      - opponents.md
      - clients.md
  - Games:
      - ipd.md
      - rps.md
      - matrix-games.md
      - coin-game.md
      - pricing.md
      - half-cheetah.md
      - own-games.md
  - Methods:
      - runner.md
      - algorithms.md
      - shaping-methods.md
      - diplomat.md
      - extending.md
  - Measurements:
      - leaderboard.md
      - results.md
      - speed.md
  - API reference: # docs/site_hooks.py writes these pages.
      - api/marl_nonstationary_envs.md
      - api/marl_nonstationary_envs.arena.md
      - api/marl_nonstationary_envs.white_box.md
      - api/marl_nonstationary_envs.checks.md
      - api/marl_nonstationary_envs.files.md
      - api/marl_nonstationary_envs.importing.md
      - api/meta_agents.md
      - api/meta_agents.rules.md
      - api/meta_agents.sb3.md
  - Contributing:
      - development.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false # It would be loaded from another host.
  navigation_depth: 3
extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight: { noclasses: true }
  - pymdownx.superfences
  - toc:
      permalink: true
      # GitHub's anchors, so that one link serves the site and the plain files.
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [packages/marl_nonstationary_envs/src, packages/meta_agents/src]
          options:
            allow_inspection: false # It reads the source, and so needs no torch.
            docstring_options: { warn_missing_types: false }
            docstring_section_style: list
            filters: ["!^_"]
            inherited_members: [begin, step, play, render, close, peers, observations, masks, alive, acting]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_attribute_values: false
            show_root_toc_entry: false
            show_signature_annotations: true
            show_source: false
