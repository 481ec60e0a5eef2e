site_name: meta-bench
site_description: A benchmark for opponent shaping, in which the other agents learn while you play.
strict: true
hooks: [docs/site_hooks.py]
exclude_docs: |
  site_hooks.py
  __pycache__/
not_in_nav: /benchmarks/
watch: [README.md, packages]

nav:
  - Home: index.md
  - Start here:
      - tutorial.md
      - benchmark-your-algorithm.md
      - your-paper.md
      - scorecard.md
      - records.md
      - language-models.md
      - glossary.md
  - Opponents:
      - league.md
      - neural.md
      - arena.md
      - sparring.md
      - peers.md
      - opponents.md
  - Games:
      - ipd.md
      - rps.md
      - matrix-games.md
      - dilemmas.md
      - coin-game.md
      - pricing.md
      - half-cheetah.md
      - own-games.md
  - Interfaces:
      - environments.md
      - arrays.md
      - clients.md
      - runner.md
      - extending.md
  - Methods:
      - methods.md
      - algorithms.md
      - shaping-methods.md
      - diplomat.md
      - exact.md
  - Measurements:
      - leaderboard.md
      - results.md
      - speed.md
  - API reference: # docs/site_hooks.py writes these pages.
      - api/marl_nonstationary_envs.md
      - api/meta_agents.md
      - api/meta_agents.sb3.md
      - api/marl_nonstationary_envs.arena.md
      - api/marl_nonstationary_envs.white_box.md
      - api/meta_agents.rules.md
  - About:
      - development.md
      - bibliography.md
      - CHANGELOG.md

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
  - pymdownx.superfences:
      custom_fences: # docs/site_hooks.py typesets these.
        - name: math
          class: math
          format: !!python/name:pymdownx.superfences.fence_div_format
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
            group_by_category: false
            inherited_members: [begin, step, play, render, close, peers, observations, masks, alive, acting]
            members_order: [__all__, source]
            merge_init_into_class: true
            separate_signature: true
            show_attribute_values: false
            show_root_toc_entry: false
            show_signature_annotations: true
            show_source: false
