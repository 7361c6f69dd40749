# Hernandez-Olivan and Beltran 2021, Table 2.
# Without a server: instrec sweep hernandez.yaml --output sweep --data.root DIR
# With W&B, put your dataset's folder in place of DIR below, then: wandb sweep hernandez.yaml
method: grid
metric: {name: val/f1_weighted, goal: maximize}
command:
  - ${env}
  - ${interpreter}
  - -m
  - instrec
  - fit
  - --config=timbre_paper.yaml
  - --data=philharmonia.yaml
  - --data.root=DIR
  - --test_after_fit=false
  - ${args}
parameters:
  model.network.heads: {values: [1, 8, 16]}
  seed_everything: {values: [0, 1, 2]}
