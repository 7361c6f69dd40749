# For `instrec reproduce carvalho`. docs/reproduce.md explains the format.
title: Carvalho, Barbosa and Rêgo 2024
edition: 2
seeds: 5
data: --data=openmic.yaml --data.val_fraction=0.1

flags:
  # Section 3.4.
  training: >-
    --data.batch_size=128 --model.loss.name=partial_bce @snippets @epochs
    '--model.optimizer={name: adam, learning_rate: 0.001, weight_decay: 0, schedule: constant,
    monitor: loss, patience: 3}'
  yes_no: "@training --model.loss.name=yes_no"
  # Section 3.5. A song's snippets do not overlap, so its last seconds are left out.
  snippets: --model.window.last_window=false
  epochs: --trainer.max_epochs=-1
  musicfm: --config=papers/recipes/openmic_musicfm.yaml
  passt: --config=papers/recipes/openmic_passt.yaml
  # The encoder that the paper chooses for its Tables 4 to 6.
  chosen: --config=papers/recipes/openmic_beats.yaml
small:
  epochs: --trainer.max_epochs=50
  chosen: --config=papers/recipes/embedding_mlp.yaml --model.encoder.name=mn04
small_note: >-
  EfficientAT's small encoder mn04 takes the place of the paper's three, and the MLP trains for at
  most 50 epochs. The paper's values in Tables 4 to 6 are for BEATs.

runs:
  musicfm_1s: fit @musicfm @training --model.encoder.support_seconds=1
  musicfm_2s: fit @musicfm @training --model.encoder.support_seconds=2
  musicfm_3s: fit @musicfm @training --model.encoder.support_seconds=3
  musicfm_5s: fit @musicfm @training --model.encoder.support_seconds=5
  musicfm_10s: fit @musicfm @training --model.encoder.support_seconds=10
  passt_1s: fit @passt @training --model.encoder.support_seconds=1
  passt_2s: fit @passt @training --model.encoder.support_seconds=2
  passt_3s: fit @passt @training --model.encoder.support_seconds=3
  passt_5s: fit @passt @training --model.encoder.support_seconds=5
  passt_10s: fit @passt @training --model.encoder.support_seconds=10
  chosen_1s: fit @chosen @training --model.encoder.support_seconds=1
  chosen_2s: fit @chosen @training --model.encoder.support_seconds=2
  chosen_3s: fit @chosen @training --model.encoder.support_seconds=3
  chosen_5s: fit @chosen @training --model.encoder.support_seconds=5
  chosen_10s: fit @chosen @training --model.encoder.support_seconds=10

  musicfm_1s_yes_no: fit @musicfm @yes_no --model.encoder.support_seconds=1
  musicfm_2s_yes_no: fit @musicfm @yes_no --model.encoder.support_seconds=2
  musicfm_3s_yes_no: fit @musicfm @yes_no --model.encoder.support_seconds=3
  musicfm_5s_yes_no: fit @musicfm @yes_no --model.encoder.support_seconds=5
  musicfm_10s_yes_no: fit @musicfm @yes_no --model.encoder.support_seconds=10
  passt_1s_yes_no: fit @passt @yes_no --model.encoder.support_seconds=1
  passt_2s_yes_no: fit @passt @yes_no --model.encoder.support_seconds=2
  passt_3s_yes_no: fit @passt @yes_no --model.encoder.support_seconds=3
  passt_5s_yes_no: fit @passt @yes_no --model.encoder.support_seconds=5
  passt_10s_yes_no: fit @passt @yes_no --model.encoder.support_seconds=10
  chosen_1s_yes_no: fit @chosen @yes_no --model.encoder.support_seconds=1
  chosen_2s_yes_no: fit @chosen @yes_no --model.encoder.support_seconds=2
  chosen_3s_yes_no: fit @chosen @yes_no --model.encoder.support_seconds=3
  chosen_5s_yes_no: fit @chosen @yes_no --model.encoder.support_seconds=5
  chosen_10s_yes_no: fit @chosen @yes_no --model.encoder.support_seconds=10

  calibrated: calibrate $chosen_10s --root=$songs --output=$folder/model.safetensors --format=json

tables:
  2:
    title: In how many songs each family plays, after stems have been removed
    columns: {Songs: "calibrated songs/{row}"}
    rows: &families
      {Drums: drums, Bass: bass, Guitar: guitar, Voice: voice, Piano: piano, Keys: keys,
       Others: others, Strings: strings, Winds: wind}
    paper:
      {Drums: [161], Bass: [120], Guitar: [120], Voice: [120], Piano: [110], Keys: [103],
       Others: [101], Strings: [43], Winds: [22]}
  3:
    title: mAP on the test clips, by temporal support and encoder
    columns:
      MusicFM: musicfm_{row} test/map
      PaSST: passt_{row} test/map
      BEATs: chosen_{row} test/map
      mn04: chosen_{row} test/map
    rows: {1 s: 1s, 3 s: 3s, 5 s: 5s, 10 s: 10s}
    only: {MusicFM: full, PaSST: full, BEATs: full, mn04: small}
    paper:
      1 s: [0.767, 0.847, 0.852]
      3 s: [0.779, 0.860, 0.863]
      5 s: [0.782, 0.864, 0.866]
      10 s: [0.779, 0.861, 0.866]
  4:
    title: Macro averages on the test clips, with a support of 10 s
    note: The key instruments are voice, guitar, bass, drums and piano.
    columns:
      F1: chosen_10s {row}/f1_macro
      Precision: chosen_10s {row}/precision_macro
      Recall: chosen_10s {row}/recall_macro
    rows: {All instruments: test, Five key instruments: test/key}
    paper:
      All instruments: [0.806, 0.773, 0.858]
      Five key instruments: [0.910, 0.892, 0.932]
  5:
    title: mAP on whole songs, by aggregation
    columns: {mAP: "calibrated methods/{row}/map"}
    rows: &methods
      {Average: average, Max: max, Harmonic: harmonic, Top 3 average: top3_average,
       Third highest: third_highest, Best for each class: best}
    paper:
      {Average: [0.791], Max: [0.829], Harmonic: [0.705], Top 3 average: [0.821],
       Third highest: [0.810], Best for each class: [0.829]}
  6:
    title: Macro averages on whole songs, over all families and over the five key instruments
    columns:
      All F1: calibrated methods/{row}/all/f1
      All precision: calibrated methods/{row}/all/precision
      All recall: calibrated methods/{row}/all/recall
      Key F1: calibrated methods/{row}/key/f1
      Key precision: calibrated methods/{row}/key/precision
      Key recall: calibrated methods/{row}/key/recall
    rows: *methods
    paper:
      Average: [0.770, 0.764, 0.796, 0.888, 0.902, 0.877]
      Max: [0.758, 0.859, 0.730, 0.914, 0.924, 0.905]
      Harmonic: [0.650, 0.672, 0.743, 0.792, 0.721, 0.887]
      Top 3 average: [0.772, 0.812, 0.783, 0.914, 0.916, 0.916]
      Third highest: [0.755, 0.767, 0.796, 0.889, 0.871, 0.915]
      Best for each class: [0.757, 0.845, 0.735, 0.913, 0.924, 0.904]

figures:
  3:
    title: The two training methods, by encoder and temporal support
    chart: lines
    x_label: Temporal support
    y_label: mAP
    columns:
      "MusicFM: partial loss": musicfm_{row} test/map
      "MusicFM: Yes and No": musicfm_{row}_yes_no test/map
      "PaSST: partial loss": passt_{row} test/map
      "PaSST: Yes and No": passt_{row}_yes_no test/map
      "BEATs: partial loss": chosen_{row} test/map
      "BEATs: Yes and No": chosen_{row}_yes_no test/map
      "mn04: partial loss": chosen_{row} test/map
      "mn04: Yes and No": chosen_{row}_yes_no test/map
    rows: {1 s: 1s, 2 s: 2s, 3 s: 3s, 5 s: 5s, 10 s: 10s}
    only:
      "MusicFM: partial loss": full
      "MusicFM: Yes and No": full
      "PaSST: partial loss": full
      "PaSST: Yes and No": full
      "BEATs: partial loss": full
      "BEATs: Yes and No": full
      "mn04: partial loss": small
      "mn04: Yes and No": small
  4:
    title: Each family's F1 on whole songs, by aggregation
    note: The paper draws its best three methods. These are the best three of its Table 6.
    y_label: F1
    columns:
      Top 3 average: calibrated methods/top3_average/f1/{row}
      Max: calibrated methods/max/f1/{row}
      Average: calibrated methods/average/f1/{row}
    rows: *families

# What a folder that was begun with version 0.2 continues with.
earlier:
  1:
    flags: {snippets: ""}
    figures: {3: null}
