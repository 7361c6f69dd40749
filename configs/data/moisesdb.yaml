# MoisesDB's songs, for calibration and test only. Add --data.root DIR.
class_path: instrec.data.MoisesDBDataModule
init_args:
  val_fraction: 0.2
  test_fraction: 0.8
