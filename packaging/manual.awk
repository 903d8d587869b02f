# Copies a manual, with the help of ./aspenfs as its reference: in place of the line @VERBS@ of a
# man page, or of the sections "Verbs" and "Settings" of a Markdown page.

function roff(text) {
    gsub(/\\/, "\\e", text)
    gsub(/-/, "\\-", text)
    return "\\&" text
}

function cell(text) {
    gsub(/\|/, "\\|", text)
    return text == "" ? " |" : " " text " |"
}

# The help quotes a command as 'aspenfs sync'.
function prose(text) {
    while (match(text, /'aspenfs [^']*'/))
        text = substr(text, 1, RSTART - 1) "`" substr(text, RSTART + 1, RLENGTH - 2) "`" \
               substr(text, RSTART + RLENGTH)
    return text
}

function print_option(name, meaning) {
    if (!markdown) {
        print ".TP\n\\fB" roff(name) "\\fR\n" roff(meaning)
        return
    }
    if (rows++ == 0)
        print "\n| Option | Meaning |\n|---|---|"
    sub(/, /, "`, `", name)
    print "|" cell("`" name "`") cell(prose(meaning))
}

function print_setting(name, standard, meaning) {
    if (markdown)
        settings = settings "\n|" cell("`" name "`") cell(standard == "-" ? "" : "`" standard "`") \
                   cell(prose(meaning))
    else
        print ".TP\n\\fB" roff(name) "\\fR = " roff(standard) "\n" roff(meaning)
}

function describe(verb,    command, line, section, columns, opening) {
    command = "./aspenfs " verb " --help"
    rows = 0
    while ((command | getline line) > 0) {
        if (sub(/^Usage: aspenfs /, "", line)) {
            sub(/ \[OPTION...\]$/, "", line)
            print markdown ? "\n### `" line "`" : ".SS " roff(line)
            opening = markdown ? "\n" : ""
        } else if (line ~ /^(Options|Settings|Example):$/) {
            section = line
            if (section == "Example:")
                print markdown ? "\n```sh" : ".PP\n.RS 4\n.nf"
        } else if (line == "") {
            section = ""
        } else if (section == "") {
            print opening (markdown ? prose(line) : roff(line))
            opening = ""
        } else if (section == "Example:") {
            print markdown ? substr(line, 3) : roff(substr(line, 3))
        } else {
            sub(/^ +/, "", line)
            split(line, columns, /  +/)
            if (section == "Settings:" && columns[1] != "KEY")
                print_setting(columns[1], columns[2], columns[3])
            if (section == "Options:" && columns[1] !~ /--(help|state)/)
                print_option(columns[1], columns[2])
        }
    }
    close(command)
    print markdown ? "```" : ".fi\n.RE"
}

function describe_all(    line, listing, words, total) {
    while (("./aspenfs --help" | getline line) > 0) {
        if (listing && split(line, words) == 0)
            break
        if (listing)
            verbs[++total] = words[1]
        listing = listing || line == "Verbs:"
    }
    if (total == 0)
        exit 1
    for (i = 1; i <= total; i++)
        describe(verbs[i])
}

/^@VERBS@$/ {
    describe_all()
    next
}

/^## Verbs$/ {
    markdown = replaced = 1
    print $0 "\n\n<!-- From here to the end of the settings, `make manual` copies the help. -->"
    describe_all()
    print "\n## Settings\n\n| Setting | Default | Meaning |\n|---|---|---|" settings "\n"
    next
}

/^## / && $0 != "## Settings" {
    replaced = 0
}

!replaced {
    gsub(/@VERSION@/, version)
    print
}
