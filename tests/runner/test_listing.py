"""`meta-bench list`."""


def test_the_list_of_settings_has_whole_descriptions_and_no_others(cli):
    text = cli("list --settings").stdout
    assert "or a built-in game's options.\n\ntrain.chains" in text
    assert "\n    an array of personas" in text
