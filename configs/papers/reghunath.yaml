# For `instrec reproduce reghunath`. docs/reproduce.md explains the format.
# Our copy of the paper lacks its tables. Their rows follow its text, and so do the paper's values.
title: Reghunath and Rajan 2022
edition: 2
seeds: 3
data: --data=irmas.yaml --data.val_fraction=0.2
# How many clips the paper generated. On other data, a class gets as many as it has for training.
classes:
  {cello: 625, clarinet: 482, flute: 433, acoustic_guitar: 594, electric_guitar: 732, organ: 657,
   piano: 698, saxophone: 597, trumpet: 521, violin: 526, voice: 720}

flags:
  # Training stops when the validation loss has not fallen for more than two epochs.
  # 0.5 is the only threshold that the paper gives, so a single network has it too.
  training: >-
    '--model.optimizer={name: adam, learning_rate: 0.001, weight_decay: 0, schedule: constant,
    monitor: loss, patience: 3}'
    '--model.augment={gain_db: 0, pitch_semitones: 0, mix: 0, mixup: 0, time_mask: 0,
    frequency_mask: 0}'
    --model.decision.threshold=0.5 --data.batch_size=128 @epochs
  epochs: --trainer.max_epochs=-1
  dnn: "@training --model.network.units=[8,16,32,64,128,256,512] --model.network.standardise=false"
  cnn: "@training"
  vit: >-
    @training --data.batch_size=256 --model.optimizer.name=adamw
    --model.optimizer.weight_decay=0.0001 --trainer.gradient_clip_val=null
  swin: "@training --data.batch_size=32 --trainer.gradient_clip_val=0.5 @positions"
  han: >-
    @training --model.crops=tiles --model.features.standardise=false
    --model.loss.name=sigmoid_cross_entropy @input
  # Each clip is normalised as a whole, and 0.998 s are the 43 frames of Han's Table I.
  input: >-
    --model.window.normalise=false --model.window.normalise_clip=true --model.window.seconds=0.998
  # The features at their own resolution. A network pads or crops them to whole patches.
  spectrum: --model.network.picture_rows=0 --model.network.picture_frames=0
  tempo: "@spectrum"
  # Positions for half a window give the mel Swin a quarter of Han's parameters, as in the paper.
  positions: --model.network.position_columns=38
  # A step draws five batches of 64, so 3,050 steps are the paper's 2,000 epochs for an average class
  # of IRMAS. Of the paper's two sample rates, only 44.1 kHz gives the real clips' bandwidth.
  wavegan: >-
    --config=papers/recipes/wavegan.yaml --data.batch_size=64 --model.learning_rate=0.0001
    --model.sample_rate=44100 --model.steps_per_epoch=122 --trainer.max_steps=3050
  filter: --min-similarity=0.1
  generated: --data.extra_train=[$generated]
small:
  epochs: --trainer.max_epochs=30
  spectrum: ""
  tempo: ""
  positions: ""
  wavegan: >-
    --config=papers/recipes/wavegan_small.yaml --model.crops=random --model.sample_rate=44100
    --trainer.max_steps=1000
  filter: --min-similarity=0
small_note: >-
  The features are averaged down to 128 x 64 (126 x 48 for ViT), a network trains for at most 30
  epochs, and the WaveGANs are narrow, make 0.37 s at a time and train for 1,000 steps. Their clips
  are used even if they are noise, so the rows with WaveGAN do not test the paper's claim.

per_class: [wavegan, generated]
runs:
  wavegan: fit @wavegan --model.instrument=$class --test_after_fit=false
  generated: generate $wavegan --count=$count --seconds=3 @filter --output=$folder

  mtf_svm: fit --config=papers/recipes/mtf_svm.yaml
  mtf_dnn: fit --config=papers/recipes/mtf_dnn.yaml @dnn
  han: fit --config=papers/recipes/han.yaml @han
  cnn: fit --config=papers/recipes/cnn.yaml @cnn @spectrum
  cnn_modgd: fit --config=papers/recipes/cnn_modgd.yaml @cnn @spectrum
  cnn_tempo: fit --config=papers/recipes/cnn_tempo.yaml @cnn @tempo
  cnn_voting: test --config=papers/recipes/ensemble.yaml --model.members=[$cnn,$cnn_modgd,$cnn_tempo]
  vit: fit --config=papers/recipes/vit.yaml @vit @spectrum
  vit_modgd: fit --config=papers/recipes/vit_modgd.yaml @vit @spectrum
  vit_tempo: fit --config=papers/recipes/vit_tempo.yaml @vit @tempo
  vit_voting: test --config=papers/recipes/ensemble.yaml --model.members=[$vit,$vit_modgd,$vit_tempo]
  swin: fit --config=papers/recipes/swin.yaml @swin @spectrum
  swin_modgd: fit --config=papers/recipes/swin_modgd.yaml @swin @spectrum
  swin_tempo: fit --config=papers/recipes/swin_tempo.yaml @swin @tempo
  swin_voting: test --config=papers/recipes/ensemble.yaml --model.members=[$swin,$swin_modgd,$swin_tempo]

  mtf_svm_gan: fit --config=papers/recipes/mtf_svm.yaml @generated
  mtf_dnn_gan: fit --config=papers/recipes/mtf_dnn.yaml @dnn @generated
  han_gan: fit --config=papers/recipes/han.yaml @han @generated
  cnn_gan: fit --config=papers/recipes/cnn.yaml @cnn @spectrum @generated
  cnn_modgd_gan: fit --config=papers/recipes/cnn_modgd.yaml @cnn @spectrum @generated
  cnn_tempo_gan: fit --config=papers/recipes/cnn_tempo.yaml @cnn @tempo @generated
  cnn_voting_gan: >-
    test --config=papers/recipes/ensemble.yaml --model.members=[$cnn_gan,$cnn_modgd_gan,$cnn_tempo_gan]
  vit_gan: fit --config=papers/recipes/vit.yaml @vit @spectrum @generated
  vit_modgd_gan: fit --config=papers/recipes/vit_modgd.yaml @vit @spectrum @generated
  vit_tempo_gan: fit --config=papers/recipes/vit_tempo.yaml @vit @tempo @generated
  vit_voting_gan: >-
    test --config=papers/recipes/ensemble.yaml --model.members=[$vit_gan,$vit_modgd_gan,$vit_tempo_gan]
  swin_gan: fit --config=papers/recipes/swin.yaml @swin @spectrum @generated
  swin_modgd_gan: fit --config=papers/recipes/swin_modgd.yaml @swin @spectrum @generated
  swin_tempo_gan: fit --config=papers/recipes/swin_tempo.yaml @swin @tempo @generated
  swin_voting_gan: >-
    test --config=papers/recipes/ensemble.yaml --model.members=[$swin_gan,$swin_modgd_gan,$swin_tempo_gan]

  vit_heads: fit --config=papers/recipes/vit.yaml @vit @spectrum @generated --model.network.heads=4
  vit_patch: fit --config=papers/recipes/vit.yaml @vit @spectrum @generated --model.network.patch=8
  vit_width: fit --config=papers/recipes/vit.yaml @vit @spectrum @generated --model.network.width=96
  vit_mlp: fit --config=papers/recipes/vit.yaml @vit @spectrum @generated --model.network.mlp=1024
  swin_heads: fit --config=papers/recipes/swin.yaml @swin @spectrum @generated --model.network.heads=4
  swin_patch: fit --config=papers/recipes/swin.yaml @swin @spectrum @generated --model.network.patch=8
  swin_width: fit --config=papers/recipes/swin.yaml @swin @spectrum @generated --model.network.width=64
  swin_mlp: fit --config=papers/recipes/swin.yaml @swin @spectrum @generated --model.network.mlp=512

tables:
  3:
    title: Swin-T and Han's model for each instrument, with WaveGAN clips
    per_class: true
    columns:
      Han P: han_gan test/precision{row}
      Han R: han_gan test/recall{row}
      Han F1: han_gan test/f1{row}
      Mel P: swin_gan test/precision{row}
      Mel R: swin_gan test/recall{row}
      Mel F1: swin_gan test/f1{row}
      Modgd P: swin_modgd_gan test/precision{row}
      Modgd R: swin_modgd_gan test/recall{row}
      Modgd F1: swin_modgd_gan test/f1{row}
      Tempo P: swin_tempo_gan test/precision{row}
      Tempo R: swin_tempo_gan test/recall{row}
      Tempo F1: swin_tempo_gan test/f1{row}
      Voting P: swin_voting_gan test/precision{row}
      Voting R: swin_voting_gan test/recall{row}
      Voting F1: swin_voting_gan test/f1{row}
    rows: {Micro: _micro, Macro: _macro}
    paper:
      Micro: [~, ~, 0.64, ~, ~, ~, ~, ~, ~, ~, ~, ~, ~, ~, 0.66]
      Macro: [~, ~, 0.55, ~, ~, ~, ~, ~, 0.51, ~, ~, ~, ~, ~, 0.62]
  4:
    title: The effect of WaveGAN clips
    columns:
      Micro F1: "{row} test/f1_micro"
      Macro F1: "{row} test/f1_macro"
      Micro F1 with WaveGAN: "{row}_gan test/f1_micro"
      Macro F1 with WaveGAN: "{row}_gan test/f1_macro"
    rows:
      {MTF-SVM: mtf_svm, MTF-DNN: mtf_dnn, Han: han, CNN voting: cnn_voting,
       ViT voting: vit_voting, Swin voting: swin_voting}
    paper:
      Han: [0.60, 0.50, 0.64, 0.55]
      Swin voting: [0.59, 0.60, 0.66, 0.62]
  5:
    title: Ablation of the transformers on the mel spectrogram, with WaveGAN clips
    note: The paper varies these four sizes. The values that are tried are this project's choice.
    columns:
      Micro F1: "{row} test/f1_micro"
      Macro F1: "{row} test/f1_macro"
      Parameters: "{row} parameters"
    rows:
      ViT (8 heads, patch 6, width 64, MLP 2048): vit_gan
      ViT, 4 heads: vit_heads
      ViT, patch 8: vit_patch
      ViT, width 96: vit_width
      ViT, MLP 1024: vit_mlp
      Swin (8 heads, patch 4, width 96, MLP 256): swin_gan
      Swin, 4 heads: swin_heads
      Swin, patch 8: swin_patch
      Swin, width 64: swin_width
      Swin, MLP 512: swin_mlp
  6:
    title: Ablation of the Swin ensemble, with WaveGAN clips
    note: >-
      The first two columns use the paper's rule, a threshold of 0.5 on the sum of the members'
      scores. The last two use 1/6 on their mean, which is the same only for all three members.
    columns:
      Micro F1: swin_voting_gan test/subset/{row}/f1_micro
      Macro F1: swin_voting_gan test/subset/{row}/f1_macro
      Micro F1 at 1/6: swin_voting_gan test/subset/{row}/f1_micro_at_whole_threshold
      Macro F1 at 1/6: swin_voting_gan test/subset/{row}/f1_macro_at_whole_threshold
    rows:
      {Spect: "1", Modgd: "2", Tempo: "3", Spect + Modgd: 1+2, Spect + Tempo: 1+3,
       Modgd + Tempo: 2+3, Spect + Modgd + Tempo: 1+2+3}
    paper:
      Modgd: [~, 0.51]
      Spect + Modgd + Tempo: [0.66, 0.62]
  7:
    title: All systems
    note: >-
      mAP, the mean of the classes' average precision, is not in the paper. It needs no threshold.
      With `--small`, Han's model is left to `instrec reproduce han`.
    columns:
      Micro F1: "{row} test/f1_micro"
      Macro F1: "{row} test/f1_macro"
      mAP: "{row} test/map"
      Parameters: "{row} parameters"
    rows:
      MTF-SVM: mtf_svm
      MTF-DNN: mtf_dnn
      Swin, mel: swin
      Swin, modgdgram: swin_modgd
      Swin, tempogram: swin_tempo
      Swin voting: swin_voting
      CNN, mel: cnn
      CNN, modgdgram: cnn_modgd
      CNN, tempogram: cnn_tempo
      CNN voting: cnn_voting
      ViT, mel: vit
      ViT, modgdgram: vit_modgd
      ViT, tempogram: vit_tempo
      ViT voting: vit_voting
      Han: han
      Han, with WaveGAN: han_gan
      Swin, mel, with WaveGAN: swin_gan
      Swin, modgdgram, with WaveGAN: swin_modgd_gan
      Swin, tempogram, with WaveGAN: swin_tempo_gan
      Swin voting, with WaveGAN: swin_voting_gan
    only: {Han: full, "Han, with WaveGAN": full}
    paper:
      Swin voting: [0.59, 0.60]
      Han: [0.60, 0.50]
      Han, with WaveGAN: [0.64, 0.55]
      Swin, modgdgram, with WaveGAN: [~, 0.51]
      Swin voting, with WaveGAN: [0.66, 0.62]

figures:
  4:
    title: Each instrument's recall by Han's model and the three ensembles, with WaveGAN clips
    y_label: Recall
    per_class: true
    columns:
      Han: han_gan test/recall{row}
      CNN voting: cnn_voting_gan test/recall{row}
      ViT voting: vit_voting_gan test/recall{row}
      Swin voting: swin_voting_gan test/recall{row}
    rows: {}
  5:
    title: Each instrument's F1 by the networks on the mel spectrogram, with WaveGAN clips
    y_label: F1
    per_class: true
    columns:
      Han: han_gan test/f1{row}
      CNN: cnn_gan test/f1{row}
      ViT: vit_gan test/f1{row}
      Swin: swin_gan test/f1{row}
    rows: {}

# What a folder that was begun with version 0.2 continues with.
earlier:
  1:
    flags:
      input: ""
      positions: ""
      spectrum: --model.network.picture_rows=128 --model.network.picture_frames=304
      tempo: --model.network.picture_rows=384 --model.network.picture_frames=132
      wavegan: >-
        --config=papers/recipes/wavegan.yaml --data.batch_size=64 --model.learning_rate=0.0001
        --trainer.max_steps=15250
      filter: --min-similarity=0.1 --force
    small:
      filter: --min-similarity=0.1 --force
      wavegan: --config=papers/recipes/wavegan_small.yaml --model.crops=random --trainer.max_steps=1000
    small_note: >-
      The features are averaged down to 128 x 64 (126 x 48 for ViT), a network trains for at most 30
      epochs, and the WaveGANs are narrow, make one second at a time and train for 1,000 steps.
