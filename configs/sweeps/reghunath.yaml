# The variables of Reghunath and Rajan 2022, Table 5; the values are this project's choice.
# Without a server: instrec sweep reghunath.yaml --output sweep --data.root DIR
# With W&B, put your dataset's folder in place of DIR below, then: wandb sweep reghunath.yaml
method: grid
metric: {name: val/f1_micro, goal: maximize}
command:
  - ${env}
  - ${interpreter}
  - -m
  - instrec
  - fit
  - --config=swin.yaml
  - --data=irmas.yaml
  - --data.root=DIR
  - --test_after_fit=false
  - ${args}
parameters:
  model.network.heads: {values: [4, 8]}
  model.network.patch: {values: [4, 8]}
  model.network.width: {values: [64, 96]}
  model.network.mlp: {values: [128, 256, 512]}
  seed_everything: {values: [0]}
