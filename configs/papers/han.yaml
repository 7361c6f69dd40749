# For `instrec reproduce han`. docs/reproduce.md explains the format.
title: Han, Kim and Lee 2017
edition: 2
seeds: 3
data: --data=irmas.yaml --data.val_fraction=0.15

flags:
  # Section III-C. Training stops when the validation loss has not fallen for more than two epochs.
  training: >-
    --config=papers/recipes/han.yaml --data.batch_size=128 --model.crops=tiles @input @epochs
    '--model.optimizer={name: adam, learning_rate: 0.001, weight_decay: 0, schedule: constant,
    monitor: loss, patience: 3}'
    '--model.augment={gain_db: 0, pitch_semitones: 0, mix: 0, mixup: 0, time_mask: 0,
    frequency_mask: 0}'
    --model.features.standardise=false --model.loss.name=sigmoid_cross_entropy
  # Each clip is normalised as a whole, and 0.998 s are the 43 frames of Table I.
  input: >-
    --model.window.normalise=false --model.window.normalise_clip=true --model.window.seconds=0.998
  epochs: --trainer.max_epochs=-1
small:
  epochs: --trainer.max_epochs=20
small_note: The network is the paper's, but trains for at most 20 epochs.

runs:
  han: fit @training
  han_s1: >-
    test --ckpt_path=$han/best.ckpt --model.decision.aggregation=s1 --model.decision.threshold=0.16
  tanh: fit @training --model.network.activation=tanh
  relu: fit @training --model.network.activation=relu
  prelu: fit @training --model.network.activation=prelu
  leaky_relu: fit @training --model.network.slope=0.01
  window_500ms: fit @training --model.window.seconds=0.5
  window_1500ms: fit @training --model.window.seconds=1.5
  window_3000ms: fit @training --model.window.seconds=3.0

tables:
  3:
    title: The length of the analysis window
    note: The paper's Table III lists these lengths, and its Figure 4 draws their results.
    columns: &measures
      Micro P: "{row} test/precision_micro"
      Micro R: "{row} test/recall_micro"
      Micro F1: "{row} test/f1_micro"
      Macro P: "{row} test/precision_macro"
      Macro R: "{row} test/recall_macro"
      Macro F1: "{row} test/f1_macro"
    rows: {0.5 s: window_500ms, 1.0 s: han, 1.5 s: window_1500ms, 3.0 s: window_3000ms}
    paper:
      1.0 s: [0.655, 0.557, 0.602, 0.541, 0.508, 0.503]
  4:
    title: Activation functions
    columns: *measures
    rows: {tanh: tanh, ReLU: relu, PReLU: prelu, LReLU 0.01: leaky_relu, LReLU 0.33: han}
    paper:
      tanh: [0.416, 0.625, 0.499, 0.348, 0.537, 0.399]
      ReLU: [0.640, 0.550, 0.591, 0.521, 0.508, 0.486]
      PReLU: [0.612, 0.565, 0.588, 0.502, 0.516, 0.490]
      LReLU 0.01: [0.640, 0.552, 0.593, 0.530, 0.507, 0.492]
      LReLU 0.33: [0.655, 0.557, 0.602, 0.541, 0.508, 0.503]
  5:
    title: Aggregation strategies
    note: S1 averages the windows' scores. S2 divides their sum by that of the strongest class.
    columns: *measures
    rows: {S1 at 0.16: han_s1, S2 at 0.50: han}
    paper:
      S1 at 0.16: [0.627, 0.572, 0.595, 0.525, 0.502, 0.486]
      S2 at 0.50: [0.655, 0.557, 0.602, 0.541, 0.508, 0.503]

figures:
  4:
    title: F1 against the threshold, by the length of the analysis window
    chart: lines
    x_label: Threshold of S2
    y_label: F1
    columns:
      "Micro: 0.5 s": window_500ms test/f1_micro@{row}
      "Micro: 1.0 s": han test/f1_micro@{row}
      "Micro: 1.5 s": window_1500ms test/f1_micro@{row}
      "Micro: 3.0 s": window_3000ms test/f1_micro@{row}
      "Macro: 0.5 s": window_500ms test/f1_macro@{row}
      "Macro: 1.0 s": han test/f1_macro@{row}
      "Macro: 1.5 s": window_1500ms test/f1_macro@{row}
      "Macro: 3.0 s": window_3000ms test/f1_macro@{row}
    rows:
      {"0.20": "0.20", "0.25": "0.25", "0.30": "0.30", "0.35": "0.35", "0.40": "0.40",
       "0.45": "0.45", "0.50": "0.50", "0.55": "0.55", "0.60": "0.60"}
  5:
    title: Each instrument, with the default setting and with one thing changed
    note: >-
      The default is S2 at 0.5, on windows of 1 s. The paper's caption names what is changed, but not
      to which values, so these are the ends of the ranges in its Table III. If every test clip has
      one label, the first four columns take its best class, and only the last two a threshold.
    y_label: F1
    per_class: true
    columns:
      Default: han test/f1{row}
      S1 at 0.16: han_s1 test/f1{row}
      0.5 s: window_500ms test/f1{row}
      3.0 s: window_3000ms test/f1{row}
      S2 at 0.2: han test/f1{row}@0.2
      S2 at 0.6: han test/f1{row}@0.6
    rows: {}

# What a folder that was begun with version 0.2 continues with.
earlier:
  1:
    flags: {input: ""}
