from docs.generate.files import ROOT, WRITERS

for name, write in WRITERS.items():
    (ROOT / name).write_text(write(), "utf-8", newline="\n")
