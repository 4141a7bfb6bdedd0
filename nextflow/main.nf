#!/usr/bin/env nextflow
// From a sample sheet to transcripts, abundances, differential expression and a report.

include { BAYESTX_SIMULATE } from './modules/bayestx/simulate/main'
include { BAYESTX_INDEX } from './modules/bayestx/index/main'
include { BAYESTX_QUANTIFY } from './modules/bayestx/quantify/main'
include { BAYESTX_DIFFEXPR } from './modules/bayestx/diffexpr/main'
include { BAYESTX_EVALUATE } from './modules/bayestx/evaluate/main'
include { BAYESTX_REPORT } from './modules/bayestx/report/main'
include { ASSEMBLE } from './subworkflows/assemble'
include { design; hasReplicatedConditions; readSheet; staged } from './subworkflows/sheet'

// Checked here against the schema, because the usual plugin needs a download.
def checkParameters() {
    def schema = new groovy.json.JsonSlurper().parseText(file("${projectDir}/nextflow_schema.json").text).properties
    if (params.help) {
        log.info(schema.collect { name, rule -> "  --${name.padRight(16)} ${rule.description}" }.join('\n'))
        exit(0)
    }
    params.findAll { _name, value -> value != null }.each { name, value ->
        def rule = schema[name]
        if (!rule) {
            error("there is no parameter --${name}; --help lists them")
        }
        if (rule['enum'] && !(value in rule['enum'])) {
            error("--${name} is '${value}'; choose from ${rule['enum'].join(', ')}")
        }
        def pattern = [integer: /\d+/, number: /\d*\.?\d+/][rule.type]
        if (pattern && !(value.toString() ==~ pattern && (value as BigDecimal) >= rule.minimum && (!rule.maximum || (value as BigDecimal) <= rule.maximum))) {
            error("--${name} is '${value}'; give a${rule.type == 'integer' ? ' whole' : ''} number from ${rule.minimum}${rule.maximum ? ' to ' + rule.maximum : ' up'}")
        }
    }
    if (!params.input == !params.simulate) {
        error('give --input with a sample sheet, or try -profile test')
    }
    if (params.guide && (params.transcripts || !(params.genome || params.simulate == 'guided'))) {
        error('--guide is for assembling BAMs; give --genome and no --transcripts')
    }
    if (params.reference ? params.transcripts : params.truth) {
        error('--reference and --truth score an assembly; give --reference and no --transcripts')
    }
    if (params.tx2gene && !params.transcripts) {
        error('--tx2gene goes with --transcripts; an assembly finds its own genes')
    }
}

def fileOrNone(path) {
    return path ? file(path, checkIfExists: true) : []
}

workflow {
    checkParameters()
    def guided = params.simulate ? params.simulate == 'guided' : params.genome as boolean
    def given = channel.value(['input', 'genome', 'reference', 'truth'].collectEntries { name -> [name, fileOrNone(params[name])] })
    if (params.simulate) {
        BAYESTX_SIMULATE([id: 'simulation'])
        given = BAYESTX_SIMULATE.out.experiment.map { _meta, folder ->
            [
                input: folder.resolve(guided ? 'alignments.csv' : 'samples.csv'),
                genome: guided ? folder.resolve('genome.fa') : [],
                reference: folder.resolve(guided ? 'annotation.gtf' : 'transcripts.fa'),
                truth: folder.resolve('truth.tsv'),
            ]
        }
    }
    def rows = given.map { files -> readSheet(files.input, params.strandedness) }
    def genome = given.map { files -> files.genome }

    def transcripts = channel.value(fileOrNone(params.transcripts))
    def tx2gene = channel.value(fileOrNone(params.tx2gene))
    def assembly = channel.value([])
    if (!params.transcripts) {
        ASSEMBLE(rows, genome, fileOrNone(params.guide), guided, params.shards as int)
        def assembled = ASSEMBLE.out.folder
        transcripts = assembled.map { folder -> folder.resolve('transcripts.fa') }
        tx2gene = assembled.map { folder -> folder.resolve('tx2gene.tsv') }
        assembly = assembled.flatMap { folder -> folder.listFiles().toList() }.mix(ASSEMBLE.out.summaries).toSortedList { path -> path.name }
        if (params.simulate || params.reference) {
            def result = guided ? 'transcripts.gtf' : 'transcripts.fa'
            BAYESTX_EVALUATE(
                assembled.map { folder -> [[id: 'evaluation'], 'assembly', folder.resolve(result)] },
                given.map { files -> files.reference },
                given.map { files -> files.truth },
            )
        }
    }

    BAYESTX_INDEX(transcripts.map { fasta -> [[id: 'transcripts'], fasta] }, fileOrNone(params.decoys))
    def samples = rows.flatMap { all ->
        all.groupBy { row -> row.sample }.collect { name, lanes ->
            [[id: name]] + staged(lanes, lanes.any { row -> row.fastq_1 } ? ['fastq_1', 'fastq_2'] : ['bam'])
        }
    }
    BAYESTX_QUANTIFY(samples, transcripts, BAYESTX_INDEX.out.index.map { _meta, index -> index }, tx2gene, genome)

    def study = BAYESTX_QUANTIFY.out.quant
        .map { _meta, folder -> folder }
        .toSortedList { folder -> folder.name }
        .map { folders -> [folders] }
        .combine(rows.map { all -> [design(all)] })
    def comparable = study.filter { _folders, sheet -> params.contrast || params.covariates || hasReplicatedConditions(sheet) }
    BAYESTX_DIFFEXPR(comparable.map { folders, sheet -> [[id: 'diffexpr'], sheet, folders] }, tx2gene)
    BAYESTX_REPORT(
        study.map { folders, sheet -> [[id: 'report'], sheet, folders] },
        assembly,
        BAYESTX_DIFFEXPR.out.results.map { _meta, folder -> folder }.ifEmpty([]),
    )
    BAYESTX_REPORT.out.versions.collectFile(name: 'versions.yml', storeDir: "${params.outdir}/pipeline_info")
}
