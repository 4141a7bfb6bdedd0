include { HISAT2_BUILD } from '../modules/hisat2/build/main'
include { HISAT2_ALIGN } from '../modules/hisat2/align/main'
include { MINIMAP2_ALIGN } from '../modules/minimap2/align/main'

// What to align: for each sample, its short reads unless it has their BAM, and its long reads.
def alignmentJobs(rows, guided) {
    return rows.groupBy { row -> [row.sample, row.read_type == 'long'] }.findResults { key, lanes ->
        def isLong = key[1]
        if (lanes.any { row -> row.bam } || !(isLong || guided)) {
            return null
        }
        if (lanes.any { row -> row.fastq_2 } && (isLong || !lanes.every { row -> row.fastq_2 })) {
            error("sample '${key[0]}': fill in fastq_2 on all its rows of short reads or on none, and never for long reads")
        }
        [id: isLong ? "${key[0]}.long".toString() : key[0], isLong: isLong, lanes: lanes]
    }
}

// A job's BAM goes on its first row. bayestx reads long reads only from BAMs, so their FASTQ goes.
def withAlignments(rows, guided, bams) {
    def bamOf = alignmentJobs(rows, guided).collectEntries { job -> [job.lanes[0], bams[job.id]] }
    return rows
        .collect { row -> bamOf[row] ? row + [bam: bamOf[row]] : row }
        .findAll { row -> row.bam || row.read_type != 'long' }
        .collect { row -> row.findAll { name, _value -> row.read_type != 'long' || name != 'fastq_1' } }
}

def minimap2Options(protocol, toGenome) {
    def spliced = [cdna: '-x splice', direct_rna: '-x splice -uf -k14', isoseq: '-x splice:hq -uf']
    return toGenome ? spliced[protocol] : "-x ${protocol == 'isoseq' ? 'map-hifi' : 'map-ont'} -N 100"
}

// Gives the sheet again, with a BAM for all the reads that need one.
workflow ALIGN {
    take:
    sheet // value: the rows
    genome // value: a path, or []
    transcripts // a path, or []: what long reads are aligned to if there is no genome
    index // a folder, or []
    gtf // value: known transcripts, or []
    guided // boolean
    protocol // of the long reads

    main:
    def hasGenome = genome.map { path -> path as boolean }
    def indexed = channel.value(index)
    def jobs = sheet.flatMap { all -> alignmentJobs(all, guided) }
    def shortReads = jobs.filter { job -> !job.isLong }.map { job ->
        [[id: job.id], job.lanes.collect { row -> row.fastq_1 }, job.lanes.findResults { row -> row.fastq_2 }]
    }
    if (!index) {
        HISAT2_BUILD(shortReads.take(1).map { _reads -> [id: 'genome'] }.combine(genome))
        indexed = HISAT2_BUILD.out.index.map { _meta, folder -> folder }.first()
    }
    HISAT2_ALIGN(shortReads, indexed, gtf)

    longReads = jobs.filter { job -> job.isLong }.combine(hasGenome).map { job, toGenome ->
        if (!toGenome && !transcripts) {
            error("sample '${job.lanes[0].sample}' has long reads, which must be aligned; give --genome or --transcripts")
        }
        [[id: job.id], job.lanes.collect { row -> row.fastq_1 }, minimap2Options(protocol, toGenome)]
    }
    MINIMAP2_ALIGN(longReads, genome.map { path -> path ?: transcripts })

    bams = HISAT2_ALIGN.out.alignments
        .mix(MINIMAP2_ALIGN.out.alignments)
        .reduce([:]) { found, aligned -> found + [(aligned[0].id): aligned[1]] }

    emit:
    rows = sheet.map { all -> [all] }.combine(bams).map { all, found -> withAlignments(all, guided, found) }.collect(flat: false).map { only -> only[0] }
    summaries = HISAT2_ALIGN.out.summary.map { _meta, path -> path }
    versions = HISAT2_ALIGN.out.versions.take(1).mix(MINIMAP2_ALIGN.out.versions.take(1))
}
