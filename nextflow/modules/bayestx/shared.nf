// Shell fragments that the modules share. Users' text reaches the shell only through quote().

def quote(text) {
    return "'" + text.toString().replace("'", "'\\''") + "'"
}

def option(flag, value) {
    return value ? "${flag} ${quote(value)}" : ''
}

// From a map of flag to value. True gives the flag alone, and null or false nothing. A list gives
// several words, and a list of lists repeats the flag.
def options(values) {
    def given = (values ?: [:]).findAll { _flag, value -> value != null && value != false && value != [] }
    return given.collect { flag, value -> flagWith(flag, value) }.join(' ')
}

def flagWith(flag, value) {
    if (value instanceof Boolean) {
        return flag
    }
    if (!(value instanceof List)) {
        return "${flag}=${quote(value)}"
    }
    def uses = value[0] instanceof List ? value : [value]
    return uses.collect { words -> "${flag} ${words.collect { word -> quote(word.toString().trim()) }.join(' ')}" }.join(' ')
}

// Of a `path` input, which is a list unless it holds just one file.
def listOf(files) {
    return files instanceof Path ? [files] : files.toList()
}

// A command that prints the files one after another, unpacked as their names suggest.
def unpack(files) {
    def readers = [gz: 'gzip -dc', bgz: 'gzip -dc', bz2: 'bzip2 -dc', xz: 'xz -dc', zst: 'zstd -dc']
    return '{ ' + listOf(files).collect { path -> "${readers[path.extension] ?: 'cat'} <${quote(path)};" }.join(' ') + ' }'
}

// A command that writes samples.csv. `rows` are maps from column to text, except that a cell of
// fastq_1, fastq_2 or bam may be an integer: the place of a staged file in `files`.
def writeSheet(rows, files) {
    def staged = listOf(files)
    def columns = rows.collectMany { row -> row.keySet().toList() }.unique()
    def table = [columns] + rows.collect { row ->
        columns.collect { name -> row[name] instanceof Integer ? staged[row[name]] : row[name] ?: '' }
    }
    def lines = table.collect { cells ->
        quote(cells.collect { cell -> '"' + cell.toString().replace('"', '""') + '"' }.join(','))
    }
    return "printf '%s\\n' ${lines.join(' ')} >samples.csv"
}

// Each tool's version is the last word of the first line that it prints.
def writeVersions(name, tools = ['bayestx']) {
    def lines = tools.collect { tool -> "\"    ${tool}: \$(${tool} --version | sed -n '1s/.* //;1p')\"" }
    return "printf '%s\\n' ${quote('"' + name + '":')} ${lines.join(' ')} >versions.yml"
}
