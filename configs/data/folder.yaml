# Your own clips: a folder per class, or a labels.csv. Add --data.root DIR.
class_path: instrec.data.FolderDataModule
