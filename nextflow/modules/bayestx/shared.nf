// Shell fragments that the modules share. Users' text reaches the shell only through quote().

def quote(text) {
    return "'" + text.toString().replace("'", "'\\''") + "'"
}

def option(flag, value) {
    return value ? "${flag} ${quote(value)}" : ''
}

// From a map of flag to value. A null is left out, and commas separate several values.
def options(values) {
    def given = (values ?: [:]).findAll { _flag, value -> value != null }
    return given.collect { flag, value -> ([flag] + value.toString().tokenize(',').collect { word -> quote(word.trim()) }).join(' ') }.join(' ')
}

// A command that writes samples.csv. `rows` are maps from column to text, except that a cell of
// fastq_1, fastq_2 or bam may be an integer: the place of a staged file in `files`.
def writeSheet(rows, files) {
    def staged = files instanceof Path ? [files] : files.toList()
    def columns = rows.collectMany { row -> row.keySet().toList() }.unique()
    def table = [columns] + rows.collect { row ->
        columns.collect { name -> row[name] instanceof Integer ? staged[row[name]] : row[name] ?: '' }
    }
    def lines = table.collect { cells ->
        quote(cells.collect { cell -> '"' + cell.toString().replace('"', '""') + '"' }.join(','))
    }
    return "printf '%s\\n' ${lines.join(' ')} >samples.csv"
}

def writeVersions(name) {
    return "printf '\"%s\":\\n    bayestx: %s\\n' ${quote(name)} \"\$(bayestx --version | cut -d' ' -f2)\" >versions.yml"
}
