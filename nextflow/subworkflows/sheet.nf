// Read the sample sheet, and turn its rows into the inputs of the modules.

def fileColumns() {
    return ['fastq_1', 'fastq_2', 'bam']
}

// A map for each row, with file cells as paths and empty cells left out. `stated` fills in for the
// cells of its columns that are empty or `auto`. Without `needsReads`, files are not looked for.
def readSheet(sheet, stated, needsReads) {
    def text = sheet.getText('UTF-8').replaceFirst('^\uFEFF', '')
    def lines = text.readLines().findAll { line -> line =~ /[^\s,;]/ }
    def separator = ['\t', ',', ';'].find { each -> lines && lines[0].contains(each) } ?: ','
    def table = lines.collect { line -> splitLine(line, separator) }
    def known = ['sample', 'condition', 'strandedness', 'read_type'] + fileColumns()
    def header = (table ? table[0] : []).collect { name -> name.toLowerCase() in known ? name.toLowerCase() : name }
    if (!('sample' in header) || table.size() < 2) {
        error("${sheet}: no samples; give a header row with a column named sample, then a row for each")
    }
    return table.tail().collect { cells ->
        def row = [header, cells].transpose().findAll { pair -> pair[0] && pair[1] }.collectEntries()
        if (cells.drop(header.size()).any()) {
            error("${sheet}: the row of '${row.sample}' has more cells than the header; quote any cell that holds '${separator}'")
        }
        // A name becomes a folder, which Nextflow's own shell code must be able to stage.
        if (!(row.sample ==~ /[\p{L}\p{N}_][\p{L}\p{N}_ .+-]*/)) {
            error("${sheet}: '${row.sample ?: ''}' cannot name a sample; use letters, digits, spaces and _ . + -")
        }
        if (needsReads && !row.fastq_1 && !row.bam) {
            error("${sheet}: sample '${row.sample}' has no reads; give fastq_1 or bam")
        }
        fileColumns().findAll { name -> needsReads && row[name] }.each { name ->
            def absolute = row[name] =~ /^(\/|\w+:\/\/)/
            row[name] = file(absolute ? row[name] : sheet.resolveSibling(row[name]), checkIfExists: true, glob: false)
        }
        row + stated.collectEntries { name, value -> [name, (row[name] ?: 'auto').toLowerCase() == 'auto' ? value : row[name].toLowerCase()] }
    }
}

def splitLine(line, separator) {
    def outsideQuotes = separator + '(?=(?:[^"]*"[^"]*")*[^"]*$)'
    return line.split(outsideQuotes, -1).collect { cell ->
        def text = cell.trim()
        text ==~ /".*"/ ? text.substring(1, text.length() - 1).replace('""', '"').trim() : text
    }
}

// [rows, files] for a module that reads only these columns. Leaving the others out lets a
// resumed run keep the task when only they have changed.
def staged(rows, columns) {
    def used = rows.findAll { row -> columns.any { name -> name in fileColumns() && row[name] } }
    def files = used.collectMany { row -> row.subMap(columns.intersect(fileColumns())).values().toList() }.unique()
    def indexed = used.collect { row ->
        row.subMap(['sample', 'strandedness'] + ('bam' in columns ? ['read_type'] : []) + columns).collectEntries { name, value ->
            [name, name in fileColumns() ? files.indexOf(value) : value]
        }
    }
    return [indexed, files]
}

def design(rows) {
    return rows.collect { row -> row.findAll { name, _value -> !(name in fileColumns() + ['strandedness', 'read_type']) } }
}

def hasReplicatedConditions(rows) {
    def sizes = rows.findAll { row -> row.condition }.unique(false) { row -> row.sample }.countBy { row -> row.condition }
    return sizes.size() > 1 && sizes.values().max() > 1
}
