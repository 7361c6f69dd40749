# Music mixed from notes, stems and soundfonts; see docs/mixtures.md. Add --data.root DIR.
class_path: instrec.data.MixturesDataModule
init_args:
  num_workers: 1
