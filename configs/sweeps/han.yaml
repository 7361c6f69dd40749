# Han et al. 2017, Table III. Each run's report has the curves over S1, S2 and the threshold.
# Without a server: instrec sweep han.yaml --output sweep --data.root DIR
# With W&B, put your dataset's folder in place of DIR below, then: wandb sweep han.yaml
method: grid
metric: {name: val/f1_micro, goal: maximize}
command:
  - ${env}
  - ${interpreter}
  - -m
  - instrec
  - fit
  - --config=han.yaml
  - --data=irmas.yaml
  - --data.root=DIR
  - --test_after_fit=false
  - ${args}
parameters:
  model.network:
    values:
      - '{activation: tanh}'
      - '{activation: relu}'
      - '{activation: prelu}'
      - '{activation: leaky_relu, slope: 0.01}'
      - '{activation: leaky_relu, slope: 0.33}'
  model.window.seconds: {values: [0.5, 1.0, 1.5, 3.0]}
  seed_everything: {values: [0, 1, 2]}
