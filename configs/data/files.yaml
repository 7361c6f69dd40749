# Unlabelled files, for `predict`. Add --data.root DIR.
class_path: instrec.data.FilesDataModule
