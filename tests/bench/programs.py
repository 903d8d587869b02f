"""Everyday programs, at a site that is not the head's."""
from figures import now
from harness import need, run
from workloads import run_capped, source_tree, write_files

MAKEFILE = """\
program: $(patsubst %.c,%.o,$(wildcard *.c))
\t$(CC) -o $@ $^
"""


def project(units):
    """A C program that prints the sum of 1 to `units`, with a header and a source for each term."""
    terms = range(1, units + 1)
    files = {"Makefile": MAKEFILE}
    for i in terms:
        files[f"term{i}.h"] = f"int term{i}(void);\n"
        files[f"term{i}.c"] = f'#include "term{i}.h"\nint term{i}(void) {{ return {i}; }}\n'
    files["main.c"] = ("".join(f'#include "term{i}.h"\n' for i in terms) + "#include <stdio.h>\n"
                       + 'int main(void) { printf("%d", ' + " + ".join(f"term{i}()" for i in terms)
                       + "); }\n")
    return {name: text.encode() for name, text in files.items()}


def make_repository(path, files):
    write_files(path, files)
    git = ["git", "-C", path, "-c", "user.name=bench", "-c", "user.email=bench@example.invalid"]
    run(*git, "init", "-q")
    run(*git, "add", ".")
    run(*git, "commit", "-qm", "Add the tree")


def tools(trial, system):
    """cp -a, rsync, git clone and rm -r of 500 files, and a build of 20"""
    need("git", "rsync", "make", "cc")
    files, units = source_tree(trial.scaled(50)), trial.scaled(20)
    local, top = system.cluster.root / "local", system["b1"]
    write_files(local / "tree", files)
    make_repository(local / "repository", files)
    write_files(top / "project", project(units))

    def timed(name, *command):
        """Returns whether the command ran to its end."""
        system.settle()
        start = now()
        _, capped = run_capped(trial, *command)
        trial.note(name, now() - start, "s", capped)
        return not capped

    def same(name):
        return all((top / name / path).read_bytes() == files[path] for path in list(files)[::25])

    copied = timed("cp -a", "cp", "-a", local / "tree", top / "cp")
    assert not copied or same("cp")
    if timed("rsync -a", "rsync", "-a", f"{local}/tree/", top / "rsync"):
        assert same("rsync")
    if timed("git clone", "git", "clone", "-q", "--no-local", local / "repository", top / "git"):
        assert same("git")
    if timed("make -j2", "make", "-s", "-j2", "-C", top / "project"):
        assert run(top / "project" / "program").stdout == str(units * (units + 1) // 2)
    if copied and timed("cp -a out, at another site", "cp", "-a", system["c1"] / "cp", local):
        run("diff", "-r", local / "tree", local / "cp")
    if copied and timed("rm -r", "rm", "-r", top / "cp"):
        assert not (top / "cp").exists()
