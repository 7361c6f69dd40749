# Carvalho et al. 2024, Figure 3: its 30 models, of three encoders, five supports and two losses.
# Each encoder needs its extra and its weights; see docs/encoders.md.
# Without a server: instrec sweep carvalho.yaml --output sweep --data.root DIR
# With W&B, put your dataset's folder in place of DIR below, then: wandb sweep carvalho.yaml
method: grid
metric: {name: val/map, goal: maximize}
command:
  - ${env}
  - ${interpreter}
  - -m
  - instrec
  - fit
  - --config=openmic_beats.yaml
  - --data=openmic.yaml
  - --data.root=DIR
  - --test_after_fit=false
  - ${args}
parameters:
  model.encoder.name: {values: [musicfm, passt, beats]}
  model.encoder.support_seconds: {values: [1, 2, 3, 5, 10]}
  model.loss.name: {values: [partial_bce, yes_no]}
  seed_everything: {values: [0]}
