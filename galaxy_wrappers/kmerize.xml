<tool id="bayestx_kmerize" name="bayestx kmerize" version="@TOOL_VERSION@+galaxy@VERSION_SUFFIX@" profile="@PROFILE@" license="MIT">
    <description>counts k-mers for de novo assembly</description>
    <macros>
        <import>macros.xml</import>
    </macros>
    <expand macro="requirements">
        <required_files>
            <include path="stage_inputs.py"/>
        </required_files>
    </expand>
    <command detect_errors="exit_code"><![CDATA[
python3 '$__tool_directory__/stage_inputs.py' '$datasets' &&
bayestx kmerize
    --samples samples.tsv
    -k $k
    --min-count $min_count
    --strandedness '$strandedness'
    ## 80% of the job's megabytes, as gigabytes
    --memory "\$(( \${GALAXY_MEMORY_MB:-5000} * 8 ))e-4"
    @THREADS@
    -o out.kmers
    ]]></command>
    <configfiles>
        <configfile name="datasets">@READS_AS_JSON@</configfile>
    </configfiles>
    <inputs>
        <expand macro="samples_reads"/>
        <expand macro="strandedness"/>
        <param argument="-k" type="integer" min="17" max="31" value="25" label="k-mer length"/>
        <param argument="--min-count" type="integer" min="1" value="2" label="Keep k-mers seen at least this often"/>
    </inputs>
    <outputs>
        <data name="kmers" format="binary" from_work_dir="out.kmers" label="${tool.name} on ${on_string}: k-mers"/>
        <expand macro="summary" file="out.kmers.json"/>
    </outputs>
    <tests>
        <test expect_num_outputs="2">
            <conditional name="reads">
                <param name="layout" value="pair"/>
                <param name="pair">
                    <expand macro="test_pair" sample="A1"/>
                </param>
            </conditional>
            <param name="k" value="21"/>
            <expand macro="test_output_has" text="&quot;k&quot;: 21"/>
        </test>
        <test expect_num_outputs="2">
            <conditional name="reads">
                <param name="layout" value="single"/>
                <param name="single" value="A1_1.fq.gz,B1_1.fq.gz" ftype="fastqsanger.gz"/>
            </conditional>
            <expand macro="test_output_has" text="B1_1"/>
        </test>
    </tests>
    <help><![CDATA[
**What it does**

Counts the k-mers of all the samples together. Give the counts and the same reads to
*bayestx buildgraph*. The summary holds the histogram of counts and accounts for every read.

@SUITE_HELP@
    ]]></help>
    <expand macro="citations"/>
</tool>
