# Carvalho et al. 2024, Table 3, for one encoder; swap the recipe for another.
# Put your dataset's folder in place of DIR, then: wandb sweep carvalho.yaml
method: grid
metric: {name: val/map, goal: maximize}
command:
  - ${env}
  - ${interpreter}
  - -m
  - instrec
  - fit
  - --config=embedding_mlp.yaml
  - --data=openmic.yaml
  - --data.root=DIR
  - ${args}
parameters:
  model.encoder.support_seconds: {values: [1, 2, 3, 5, 10]}
  model.loss.name: {values: [partial_bce, yes_no]}
  seed_everything: {values: [0]}
