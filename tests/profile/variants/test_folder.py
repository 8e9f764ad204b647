from tierwise.profile.variants.folder import store


def test_the_same_files_are_stored_once_and_others_are_never_replaced(tmp_path):
    files, folder = tmp_path / "new", tmp_path / "variants"
    (files / "1_Pooling").mkdir(parents=True)
    (weights := files / "1_Pooling/weights").write_text("one")
    weights.chmod(0o600)
    folder.mkdir()
    (folder / "m").write_text("the user's")

    assert store(files, folder, "m") == store(files, folder, "m") == folder / "m-2"
    weights.write_text("two")
    assert store(files, folder, "m") == folder / "m-3"

    assert sorted(path.name for path in folder.iterdir()) == ["m", "m-2", "m-3"]
    assert [(folder / name).read_text() for name in ("m", "m-2/1_Pooling/weights")] == ["the user's", "one"]
    assert (folder / "m-2/1_Pooling/weights").stat().st_mode == (folder / "m").stat().st_mode
